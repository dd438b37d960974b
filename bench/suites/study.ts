import type { Bench } from '../bench.js'
import { ACORN, type Build, ensureIndex, type Index } from '../database/indexes.js'
import type { Plan } from '../database/session.js'
import { log } from '../log.js'
import type { Explained } from '../measure/acorn.js'
import { mean } from '../measure/measure.js'
import { ACORN_GAMMA, atRecall, forced, oracle, PAPER_OPTIONS, THROUGHPUT_RECALL } from '../measure/paper-methods.js'
import { type Level, predicateSubgraph, qualityOf, type SubgraphQuality } from '../measure/subgraph.js'
import { TARGET_RECALL } from '../measure/tune.js'
import { type DataSet, filtersNamed } from '../workload/data-set.js'
import { SCORES } from '../workload/synthetic.js'
import type { Workload } from '../workload/workload.js'
import { prepareSet } from './prepare.js'

export interface StudyResult {
  rows: number
  /** The mean length of ACORN-γ's stored lists, level by level. */
  degrees: number[]
  subgraphs: { percent: number; acorn: SubgraphQuality; oracle: SubgraphQuality }[]
  compression: { mBeta: number; build: Build; search: Explained }[]
  /** By variant and filter title, at recall 0.95. */
  departures: Record<string, Record<string, Explained>>
}

const PERCENTS = [1, 5, 12, 25, 60]
const M_BETAS = [32, 64, 128, 384]
const FILTERS = ['label', 'none', '20%', '1%', 'negative']

async function readGraph({ session }: Bench, { table, index }: Index) {
  const rows = await session.rows<{ node: number; level: number; score: number; neighbors: number[] }>(
    `SELECT node::float8, level, score, to_json(neighbors) AS neighbors
     FROM acorn_graph($1) JOIN ${table} ON ${table}.ctid = heap_tid`,
    [index],
  )
  const levels: Level[] = []
  for (const { node, level, neighbors } of rows) {
    levels[level] ??= new Map()
    levels[level].set(node, neighbors)
  }
  return { levels, scores: new Map(rows.map(({ node, score }) => [node, score])) }
}

async function graphQuality(bench: Bench, set: DataSet, gamma: Index) {
  const { levels, scores } = await readGraph(bench, gamma)
  const subgraphs: StudyResult['subgraphs'] = []
  for (const percent of PERCENTS) {
    const bound = (SCORES * percent) / 100
    const partition = await ensureIndex(bench, set, oracle(`oracle_${percent}`, `score < ${bound}`))
    const subgraph = predicateSubgraph(
      levels,
      (node) => scores.get(node)! < bound,
      PAPER_OPTIONS.m,
      PAPER_OPTIONS.m_beta,
    )
    subgraphs.push({
      percent,
      acorn: qualityOf(subgraph),
      oracle: qualityOf((await readGraph(bench, partition)).levels),
    })
  }
  return { degrees: levels.map((level) => mean([...level.values()].map((list) => list.length))), subgraphs }
}

async function compression(bench: Bench, set: DataSet, gamma: Index, workload: Workload) {
  const results: StudyResult['compression'] = []
  for (const mBeta of M_BETAS) {
    const spec = { ...ACORN_GAMMA, suffix: `beta_${mBeta}`, options: { ...ACORN_GAMMA.options, m_beta: mBeta } }
    const index = mBeta === PAPER_OPTIONS.m_beta ? gamma : await ensureIndex(bench, set, spec)
    const search = await atRecall(bench, forced(index, 'graph'), workload, THROUGHPUT_RECALL)
    results.push({ mBeta, build: index.build, search })
  }
  return results
}

async function departures(bench: Bench, set: DataSet, gamma: Index, workloads: Workload[]) {
  const backbone = await ensureIndex(bench, set, { ...ACORN_GAMMA, suffix: 'backbone', options: PAPER_OPTIONS })
  const variants: Record<string, Plan> = {
    'the paper': forced(gamma, 'graph'),
    'with the backbone': forced(backbone, 'graph'),
    'with cell seeds': forced(gamma, 'graph', 'cells'),
    'with both': forced(backbone, 'graph', 'cells'),
    'with both and the choice of strategy': backbone,
    'as shipped': await ensureIndex(bench, set, ACORN),
  }
  const results: StudyResult['departures'] = {}
  for (const [name, plan] of Object.entries(variants)) {
    log(`${set.table}: ${name}`)
    results[name] = {}
    for (const workload of workloads) {
      results[name][workload.filter.title] = await atRecall(bench, plan, workload, TARGET_RECALL)
    }
  }
  return results
}

export async function studyTable(bench: Bench, { source }: DataSet) {
  const set = bench.open(source, bench.scale.studyRows)
  return { set, workloads: await prepareSet(bench, set, filtersNamed(set, FILTERS)) }
}

/** The comparisons that need many indexes, on a smaller table: subgraphs, `m_beta` and our departures. */
export async function study(bench: Bench, original: DataSet): Promise<StudyResult> {
  const { set, workloads } = await studyTable(bench, original)
  const gamma = await ensureIndex(bench, set, ACORN_GAMMA)
  return {
    rows: set.rows,
    ...(await graphQuality(bench, set, gamma)),
    compression: await compression(bench, set, gamma, workloads[0]!),
    departures: await departures(bench, set, gamma, workloads),
  }
}
