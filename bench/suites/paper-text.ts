import type { Bench } from '../bench.js'
import { ACORN, ensureIndex } from '../database/indexes.js'
import { prewarm } from '../database/tables.js'
import { ACORN_GAMMA, ACORN_ONE, AS_HNSW, methodsOn, type Throughput, throughputOf } from '../measure/paper-methods.js'
import { type DataSet, filtersNamed } from '../workload/data-set.js'
import { range } from '../workload/synthetic.js'
import { createWorkloads, prepareSet } from './prepare.js'

export interface PaperTextResult {
  rows: number
  throughput: Throughput[]
}

/** The selectivities at five percentiles of the paper's TripClick filters. */
const TRIPCLICK_PERCENTS = [1.27, 4.85, 12.15, 25.29, 61.64]
const OTHER_FILTERS = ['positive', 'label', 'negative', 'tags', 'regex']

/** The paper's options for LAION. Those for TripClick draw a list from 10,240 rows, which is past acorn's limit. */
const LAION = { ...ACORN_GAMMA, options: { ...ACORN_GAMMA.options, gamma: 30, m_beta: 32 } }

export async function paperTextWorkloads(bench: Bench, { source }: DataSet) {
  const set = bench.open(source, bench.scale.paperRows)
  await prepareSet(bench, set, [])
  const filters = [...TRIPCLICK_PERCENTS.map(range), ...filtersNamed(set, OTHER_FILTERS)]
  return { set, workloads: await createWorkloads(bench, set, filters, { queries: bench.scale.fewQueries }) }
}

/** The paper's experiments on wide vectors: selectivity, correlation, contains-any and regex. */
export async function paperText(bench: Bench, original: DataSet): Promise<PaperTextResult> {
  const { set, workloads } = await paperTextWorkloads(bench, original)
  const indexes = {
    gamma: await ensureIndex(bench, set, LAION),
    one: await ensureIndex(bench, set, ACORN_ONE),
    hnsw: await ensureIndex(bench, set, AS_HNSW),
    shipped: await ensureIndex(bench, set, ACORN),
  }
  const names = Object.values(indexes).map(({ index }) => index)
  await prewarm(bench.session, set.table, names)
  return { rows: set.rows, throughput: await throughputOf(bench, methodsOn(indexes), workloads) }
}
