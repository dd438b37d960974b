import type { Saved } from '../results.js'
import { regret } from '../suites/planner.js'
import * as format from './format.js'
import { type Block, describeSet, escapeText, milliseconds, paragraphs, speedup, table, times } from './format.js'
import { meanGain } from './targets.js'

export const machine: Block = ({ runs }) => {
  const rows = runs.map((run) => JSON.stringify([`acorn ${run.version}`, run.machine, run.software]))
  const distinct = [...new Set(rows)].sort().reverse()
  return rows.length > 0
    ? table(
        ['Figures of', 'Machine', 'Software'],
        distinct.map((row) => JSON.parse(row)),
      )
    : undefined
}

export const summary: Block = (results) => {
  const rows = results.all('search').map((run) => {
    const { included, pgvector } = run.filters.find(({ filter }) => filter === 'none')!
    const filtered = [meanGain(run, 'included'), meanGain(run, 'included', 'default'), meanGain(run, 'plain')]
    const size = run.builds.included.bytes / run.builds.pgvector.bytes
    return [describeSet(run), ...[...filtered, speedup(included.best, pgvector), size].map((ratio) => times(ratio))]
  })
  const header = ['Data', 'Filtered', 'At default settings', 'Without INCLUDE', 'No filter', 'Index size']
  if (rows.length === 0) return undefined
  return paragraphs(
    "acorn's queries a second at recall@10 of 0.95, and its index size, as multiples of pgvector's. " +
      'A filtered figure is a geometric mean over several filters.',
    table(header, rows),
  )
}

function searchTable(run: Saved<'search'>): string {
  const header = ['Filter', 'Matches', 'pgvector ms', 'Its best plan', 'acorn ms', 'Gain', 'No INCLUDE ms', 'Gain']
  const rows = run.filters.map(({ filter, title, selectivity, pgvector, included, plain }) => [
    run.headline.includes(filter) ? `**${title}**` : title,
    format.percent(selectivity),
    milliseconds(pgvector),
    pgvector.choice,
    ...[included, plain].flatMap(({ best }) => [milliseconds(best), times(speedup(best, pgvector))]),
  ])
  return table(header, rows)
}

function defaultsTable(run: Saved<'search'>): string {
  const header = ['At default settings', 'Recall', 'ms', 'p99 ms', 'Strategy', 'No INCLUDE: recall', 'ms', 'Strategy']
  const rows = run.filters.map(({ title, included: { default: a }, plain: { default: b } }) => [
    ...[title, format.recall(a.recall), format.rough(a.ms), format.rough(a.p99), a.strategy],
    ...[format.recall(b.recall), format.rough(b.ms), b.strategy],
  ])
  return table(header, rows)
}

export const search: Block = (results) =>
  paragraphs(
    ...results
      .all('search')
      .flatMap((run) => [
        `### ${describeSet(run)}, ${run.set.metric}`,
        `![Recall against throughput on ${escapeText(run.set.title)}](charts/curves-${run.set.name}.svg)`,
        searchTable(run),
        defaultsTable(run),
      ]),
  )

export const builds: Block = (results) => {
  const names = { pgvector: 'pgvector', included: 'acorn', plain: 'acorn, no INCLUDE' } as const
  const rows = results.all('search').flatMap((run) =>
    (['pgvector', 'included', 'plain'] as const).map((key, n) => {
      const quiet = results.find('build', run.set.name)
      const build = { pgvector: quiet?.pgvector, included: quiet?.acorn, plain: undefined }[key] ?? run.builds[key]
      const spent = [format.buildTime(build), format.seconds(build.cpuSeconds)]
      return [n === 0 ? describeSet(run) : '', names[key], ...spent, format.megabytes(build.bytes)]
    }),
  )
  return rows.length > 0 ? table(['Data', 'Index', 'Time', 'CPU time', 'Size'], rows) : undefined
}

export const limit: Block = (results) => {
  const rows = results.all('limit').flatMap((run) =>
    run.filters.map((faiss, n) => {
      const ours = results.find('search', run.set.name)?.filters.find(({ filter }) => filter === faiss.filter)
        ?.included.best
      const beside = ours ? [milliseconds(ours), times(ours.ms / faiss.ms)] : ['', '']
      return [n === 0 ? describeSet(run) : '', faiss.title, format.count(faiss.rows), milliseconds(faiss), ...beside]
    }),
  )
  const header = ['Data', 'Filter', 'Rows indexed', 'FAISS ms', 'acorn ms', 'acorn over FAISS']
  return rows.length > 0 ? table(header, rows) : undefined
}

export const conditions: Block = (results) => {
  const run = results.find('conditions')
  if (!run) return undefined
  const measures = {
    ms: 'Mean, ms',
    p99: 'p99, ms',
    twoClientsPerSecond: 'Two clients, queries a second',
    firstQueryMs: 'First query on a connection, ms',
    smallBuffersMs: `\`shared_buffers\` at ${format.megabytes(run.smallBuffersBytes)}, ms`,
  }
  const rows = (Object.keys(measures) as (keyof typeof measures)[]).map((key) => [
    measures[key],
    ...run.filters.flatMap(({ acorn, pgvector }) => [format.rough(acorn[key]), format.rough(pgvector[key])]),
  ])
  const kernels = Object.keys(run.filters[0]!.simdMs).map((cap) => [
    `\`acorn.simd = ${cap}\`, ms`,
    ...run.filters.flatMap(({ simdMs }) => [format.rough(simdMs[cap]!), '']),
  ])
  const systems = run.filters.flatMap(({ title }) => [`${title}: acorn`, 'pgvector'])
  return table([describeSet(run), ...systems], [...rows, ...kernels])
}

export const growth: Block = (results) => {
  const run = results.find('growth')
  if (!run) return undefined
  const { steps } = run
  const rows = steps.map(({ rows, build, filters }) => [
    describeSet({ ...run, rows }),
    format.seconds(build.seconds),
    format.rough((1e6 * build.seconds) / rows),
    format.megabytes(build.bytes),
    ...filters.map(({ best }) => milliseconds(best)),
    format.recall(Math.min(...filters.map((filter) => filter.default.recall))),
  ])
  const filters = steps[0]!.filters.map(({ title }) => `${title}, ms`)
  return table(['Data', 'Build', 'µs a row', 'Size', ...filters, 'Lowest default recall'], rows)
}

export const planner: Block = (results) => {
  const run = results.find('planner')
  if (!run) return undefined
  const limits = [...new Set(run.cells.map(({ limit }) => limit))]
  const grid = (include: boolean) => {
    const cells = run.cells.filter((cell) => cell.include === include)
    const rows = [...new Set(cells.map(({ title }) => title))].map((title) => [
      title,
      ...cells
        .filter((cell) => cell.title === title)
        .map((cell) => {
          const { best, ratio } = regret(cell)
          const verdict = ratio > 1.5 ? `**${times(ratio)} ${best}**` : times(ratio)
          return `${cell.auto.strategy}: ${milliseconds(cell.auto)} ms, ${verdict}`
        }),
    ])
    return table(
      [include ? 'With INCLUDE' : 'No INCLUDE', ...limits.map((limit) => `LIMIT ${format.count(limit)}`)],
      rows,
    )
  }
  return paragraphs(`${describeSet(run)}:`, grid(true), grid(false))
}
