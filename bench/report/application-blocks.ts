import { type BySystem, SYSTEMS, type System } from '../database/indexes.js'
import { POOR_RECALL } from '../measure/measure.js'
import type { Entry } from '../measure/race.js'
import type { Results, Run, Saved } from '../results.js'
import * as format from './format.js'
import { type Block, describeSet, meanRecall, meanTime, paragraphs, percent, table, times } from './format.js'

/** Fewer runs than this say nothing about their 99th percentile. */
const P99_RUNS = 200

export function nameOf(system: System, { baselineVersion }: Run): string {
  return { acorn: 'acorn', baseline: `acorn ${baselineVersion}`, pgvector: 'pgvector', vectorchord: 'VectorChord' }[
    system
  ]
}

export const systemsIn = (values: BySystem<unknown>) => SYSTEMS.filter((system) => values[system])
export const p99 = ({ p99, timed }: Pick<Entry, 'p99' | 'timed'>) => (timed >= P99_RUNS ? format.rough(p99) : '')

/** How many times quicker acorn is than the quicker peer, whatever acorn's recall; undefined with no peer. */
export function gainOverPeers({ acorn, pgvector, vectorchord }: BySystem<Entry>): number | undefined {
  const peers = [pgvector, vectorchord].filter((peer) => peer !== undefined)
  return peers.length > 0 ? Math.min(...peers.map(({ ms }) => ms)) / acorn.ms : undefined
}

function missingPeers(run: Saved<'application'>): string | undefined {
  const missing = (['pgvector', 'vectorchord'] as const).filter((peer) => !run.builds[peer])
  return missing.length > 0
    ? `Not measured here: ${missing.map((peer) => nameOf(peer, run)).join(' and ')}.`
    : undefined
}

function timesTable(run: Saved<'application'>, systems: System[]): string {
  const rows = run.filters.map((filter) => {
    const gain = gainOverPeers(filter)
    return [
      ...[filter.title, percent(filter.selectivity), meanRecall(filter.acorn)],
      ...systems.map((system) => meanTime(filter[system]!)),
      gain ? times(gain) : '',
    ]
  })
  const names = systems.map((system) => `${nameOf(system, run)}, ms`)
  return table([describeSet(run), 'Matches', "acorn's recall", ...names, 'Over the quicker peer'], rows)
}

export function applicationOn(set: string): Block {
  return (results) => {
    const run = results.find('application', set)
    return run && paragraphs(timesTable(run, systemsIn(run.builds)), missingPeers(run))
  }
}

/** The chart's path suits the README, which lies one folder above it. */
export const headline: Block = (results) => {
  const run = results.find('application', 'passages')
  if (!run) return undefined
  const systems = systemsIn(run.builds).filter((system) => system !== 'baseline')
  return paragraphs(
    '![Queries a second, by filter](docs/charts/headline.svg)',
    timesTable(run, systems),
    missingPeers(run),
  )
}

export const tails: Block = (results) => {
  const run = results.find('application', 'passages')
  if (!run) return undefined
  const rows = run.filters.flatMap((filter) =>
    systemsIn(filter).map((system, n) => {
      const entry = filter[system]!
      const quality = [meanRecall(entry), percent(entry.poorShare)]
      return [
        n === 0 ? filter.title : '',
        nameOf(system, run),
        entry.choice,
        ...quality,
        format.rough(entry.p50),
        p99(entry),
      ]
    }),
  )
  const quality = ['Recall', `Queries under ${POOR_RECALL}`]
  return paragraphs(
    `acorn's recall is over ${run.queries} queries. A peer's setting was chosen, and its recall measured, on the first ${run.tuningQueries}.`,
    table([describeSet(run), 'System', 'Plan', ...quality, 'p50, ms', 'p99, ms'], rows),
  )
}

/** The build suite's figure for the same library where there is one, since that suite insists on a quiet machine. */
export function buildsOf(results: Results, run: Saved<'application'>): Saved<'application'>['builds'] {
  const quiet = results.find('build', run.set.name)
  if (quiet?.rows !== run.rows) return run.builds
  const systems = systemsIn(quiet).filter((system) => system !== 'acorn' || quiet.library === run.library)
  return { ...run.builds, ...Object.fromEntries(systems.map((system) => [system, quiet[system]])) }
}

export const builds: Block = (results) => {
  const rows = results.all('application').flatMap((run) => {
    const all = buildsOf(results, run)
    return systemsIn(all).map((system, n) => {
      const build = all[system]!
      const spent = [format.buildTime(build) || 'not comparable', format.seconds(build.cpuSeconds)]
      return [n === 0 ? describeSet(run) : '', nameOf(system, run), ...spent, format.megabytes(build.bytes)]
    })
  })
  return rows.length > 0 ? table(['Data', 'Index', 'Time', 'CPU time', 'Size'], rows) : undefined
}

export const cold: Block = (results) => {
  const run = results.find('cold')
  if (!run) return undefined
  const rows = run.filters.flatMap((filter) =>
    [
      ...systemsIn(filter).map((system) => ({ name: nameOf(system, run), ...filter[system]! })),
      ...(filter.partitioned ? [{ name: 'acorn, tenant before the vector', ...filter.partitioned }] : []),
    ].map((entry, n) => [
      n === 0 ? filter.title : '',
      entry.name,
      entry.choice,
      format.rough(entry.pages),
      meanTime(entry),
    ]),
  )
  return table([describeSet(run), 'System', 'Plan', 'Pages read', 'ms'], rows)
}

export const recall: Block = (results) => {
  const run = results.find('recall')
  if (!run) return undefined
  const rows = run.cells.map(({ title, limit, asked, automatic, fixed }) => [
    ...[title, limit, asked, meanRecall(automatic), meanTime(automatic)],
    ...[format.count(Number(fixed.choice)), meanRecall(fixed), times(automatic.ms / fixed.ms)],
  ])
  const header = ['LIMIT', '`acorn.recall`', 'Recall', 'ms', 'Fixed `ef_search`', 'Its recall', 'Time over its time']
  return table([describeSet(run), ...header], rows)
}

export const defaults: Block = (results) =>
  paragraphs(
    ...results.all('defaults').map((run) => {
      const rows = run.filters.map(({ title, acorn, tuned, baseline }) => [
        ...[title, meanRecall(acorn), percent(acorn.poorShare), meanTime(acorn), p99(acorn)],
        ...(tuned && baseline ? [times(format.speedup(tuned, baseline))] : []),
      ])
      const compared = run.filters[0]?.baseline ? [`Speed over ${nameOf('baseline', run)} at recall 0.95`] : []
      return table([describeSet(run), 'Recall', `Queries under ${POOR_RECALL}`, 'ms', 'p99, ms', ...compared], rows)
    }),
  )
