import type { Explained } from '../measure/acorn.js'
import { THROUGHPUT_RECALL } from '../measure/paper-methods.js'
import { reaches } from '../measure/tune.js'
import { DISTANCE_RECALL } from '../suites/paper.js'
import * as format from './format.js'
import { type Block, count, decimal, describeSet, ifReached, megabytes, paragraphs, table, times } from './format.js'

/** The paper's own figures on SIFT1M, from its tables of distance computations, build time, size and out-degree. */
const PUBLISHED = {
  distances: { 'oracle partition': 398, 'ACORN-γ': 611, 'ACORN-1': 999.6, 'post-filtering': 1837.8 } as Record<
    string,
    number
  >,
  builds: { gamma: [148.9, 980e6], one: [8.6, 930e6], hnsw: [11.3, 750e6] },
  degrees: [87.5, 384, 363, 25.3, 0],
} as const

/** Marks a forced strategy that the scan left for another. */
const mark = ({ strategy }: Explained) => (strategy.includes('->') ? ' †' : '')
const throughputCell = (run: Explained) => ifReached(run, format.perSecond(run), THROUGHPUT_RECALL) + mark(run)

export const paperDistances: Block = (results) => {
  const run = results.find('paper')
  if (!run) return undefined
  const oracle = run.distances['oracle partition']!
  const rows = Object.entries(run.distances).map(([name, ours]) => {
    const theirs = PUBLISHED.distances[name]
    const published = theirs ? [count(theirs), times(theirs / PUBLISHED.distances['oracle partition']!)] : ['', '']
    const reached = [format.recall(ours.recall), ours.ef]
    return [
      name,
      ...published,
      count(ours.distances) + mark(ours),
      times(ours.distances / oracle.distances),
      ...reached,
    ]
  })
  const faiss = run.faiss.partition?.curve.find(({ recall }) => reaches(recall, DISTANCE_RECALL))
  if (faiss) {
    const ours = [
      count(faiss.distances),
      times(faiss.distances / oracle.distances),
      format.recall(faiss.recall),
      faiss.ef,
    ]
    rows.push(['oracle partition, in FAISS', '', '', ...ours])
  }
  return table([describeSet(run), 'Paper', 'Over oracle', 'Ours', 'Over oracle', 'Recall', '`ef_search`'], rows)
}

export const paperThroughput: Block = (results) => {
  const run = results.find('paper')
  if (!run) return undefined
  const rows = run.throughput.map(({ title, methods }) => [title, ...Object.values(methods).map(throughputCell)])
  return paragraphs(
    '![Throughput by selectivity and correlation](charts/paper-throughput.svg)',
    table([`${describeSet(run)}: queries a second`, ...Object.keys(run.throughput[0]!.methods)], rows),
  )
}

/** ACORN-γ's lead over the better baseline, as the paper's text gives it for each experiment. */
function publishedLead(filter: string): string {
  if (filter.endsWith('%')) return '5 to 50×'
  return ['tags', 'regex'].includes(filter) ? '30 to 50×' : '28 to 100×'
}

export const paperText: Block = (results) => {
  const run = results.find('paper-text')
  if (!run) return undefined
  const rows = run.throughput.map(({ filter, title, methods }) => {
    const reached = (...names: string[]) =>
      names.flatMap((name) => (reaches(methods[name]!.recall, THROUGHPUT_RECALL) ? methods[name]!.ms : []))
    const baseline = Math.min(...reached('pre-filtering', 'post-filtering'))
    const leads = ['ACORN-γ', 'acorn as shipped'].map(
      (name) => reached(name).map((ms) => times(baseline / ms))[0] ?? '',
    )
    return [title, ...Object.values(methods).map(throughputCell), ...leads, publishedLead(filter)]
  })
  const names = Object.keys(run.throughput[0]!.methods)
  const leads = ["ACORN-γ's lead", 'As shipped', 'In the paper']
  return table([`${describeSet(run)}: queries a second`, ...names, ...leads], rows)
}

export const paperBuilds: Block = (results) => {
  const run = results.find('paper')
  if (!run) return undefined
  const builds = [
    ['ACORN-γ', run.builds.gamma, PUBLISHED.builds.gamma],
    ['ACORN-1', run.builds.one, PUBLISHED.builds.one],
    ['HNSW (our builder)', run.builds.hnsw, undefined],
    ['HNSW (FAISS, M = 32)', run.faiss.whole?.build, PUBLISHED.builds.hnsw],
  ] as const
  const rows = builds.map(([name, ours, theirs]) => [
    name,
    ...(theirs ? [format.seconds(theirs[0]), megabytes(theirs[1])] : ['', '']),
    ...(ours ? [format.buildTime(ours), format.seconds(ours.cpuSeconds), megabytes(ours.bytes)] : ['', '', '']),
  ])
  return table([describeSet(run), 'Paper: time', 'Size', 'Ours: time', 'CPU time', 'Size'], rows)
}

export const paperCompression: Block = (results) => {
  const run = results.find('study')
  if (!run) return undefined
  const rows = run.compression.map(({ mBeta, build, search }) => [
    `\`m_beta = ${mBeta}\``,
    ...[format.seconds(build.cpuSeconds), megabytes(build.bytes), decimal(Number(build.info?.mean_degree))],
    ...[throughputCell(search), count(search.distances)],
  ])
  const levels = run.degrees.map((_, level) => `Level ${level}`)
  return paragraphs(
    table(
      [describeSet(run), 'Build, CPU time', 'Size', 'Mean degree', 'Queries a second', 'Distance computations'],
      rows,
    ),
    table(
      ['Mean list length at `m_beta = 64`', ...levels],
      [
        ['Paper, 1,000,000 rows', ...levels.map((_, level) => PUBLISHED.degrees[level] ?? '')],
        [`Ours, ${count(run.rows)} rows`, ...run.degrees.map(decimal)],
      ],
    ),
  )
}

export const paperSubgraphs: Block = (results) => {
  const run = results.find('study')
  if (!run) return undefined
  const rows = run.subgraphs.flatMap(({ percent, acorn, oracle }) =>
    Object.entries({ 'ACORN-γ': acorn, oracle }).map(([name, quality]) => [
      `${percent}%, ${name}`,
      ...[decimal(quality.components), `${(100 * quality.largestShare).toFixed(1)}%`, quality.height],
      ...[decimal(quality.bottomDegree), decimal(quality.upperDegree)],
    ]),
  )
  const header = ['Components a level', 'Level 0 in its largest', 'Height', 'Out-degree, level 0', 'Upper levels']
  return table([describeSet(run), ...header], rows)
}

export const paperDepartures: Block = (results) => {
  const run = results.find('study')
  if (!run) return undefined
  const variants = Object.entries(run.departures)
  const rows = variants.map(([name, filters]) => [
    name,
    ...Object.values(filters).map(
      (search) => `${format.milliseconds(search)} / ${count(search.distances)}${mark(search)}`,
    ),
  ])
  return table([describeSet(run), ...Object.keys(variants[0]![1])], rows)
}
