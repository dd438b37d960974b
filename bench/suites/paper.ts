import type { Bench } from '../bench.js'
import { ACORN, type Build, ensureIndex } from '../database/indexes.js'
import { prewarm } from '../database/tables.js'
import type { Explained } from '../measure/acorn.js'
import { type FaissResult, runFaiss } from '../measure/faiss.js'
import {
  ACORN_GAMMA,
  ACORN_ONE,
  AS_HNSW,
  atRecall,
  forced,
  methodsOn,
  oracle,
  type Throughput,
  throughputOf,
} from '../measure/paper-methods.js'
import { type DataSet, type Filter, filtersNamed } from '../workload/data-set.js'
import { NO_FILTER } from '../workload/synthetic.js'
import { createWorkloads, prepareSet } from './prepare.js'

export interface PaperResult {
  rows: number
  builds: { gamma: Build; one: Build; hnsw: Build }
  /** The library that the paper builds on: its HNSW of every row, and of the oracle partition. */
  faiss: { whole?: FaissResult; partition?: FaissResult }
  /** By method, at recall 0.8 under a 1 of 12 filter. */
  distances: Record<string, Explained>
  throughput: Throughput[]
}

export const DISTANCE_RECALL = 0.8

/** A constant, so that one partial index is the oracle partition for every query. */
const ONE_LABEL: Filter = { name: 'label', title: '1 of 12', where: 'label = 0', values: () => [] }
const FILTERS = ['50%', '20%', 'label', '3%', '1%', 'positive', 'negative']

export async function paperWorkloads(bench: Bench, { source }: DataSet) {
  const { scale } = bench
  const set = bench.open(source, scale.paperRows)
  const [labelled] = await prepareSet(bench, set, [ONE_LABEL])
  const workloads = await createWorkloads(bench, set, filtersNamed(set, FILTERS), { queries: scale.fewQueries })
  return { set, labelled: labelled!, workloads }
}

/** The paper's comparisons, with its own descent and no cell seeds. */
export async function paper(bench: Bench, original: DataSet): Promise<PaperResult> {
  const { session } = bench
  const { set, labelled, workloads } = await paperWorkloads(bench, original)
  const gamma = await ensureIndex(bench, set, ACORN_GAMMA)
  const one = await ensureIndex(bench, set, ACORN_ONE)
  const hnsw = await ensureIndex(bench, set, AS_HNSW)
  const partition = await ensureIndex(bench, set, oracle('oracle', ONE_LABEL.where!))
  const shipped = await ensureIndex(bench, set, ACORN)
  await prewarm(session, set.table, [gamma.index, one.index, hnsw.index, partition.index, shipped.index])
  const methods = methodsOn({ gamma, one, hnsw, shipped })
  const { 'pre-filtering': _, ...walks } = methods

  const distances: PaperResult['distances'] = {}
  for (const [name, plan] of Object.entries({ 'oracle partition': forced(partition, 'graph'), ...walks })) {
    distances[name] = await atRecall(bench, plan, labelled, DISTANCE_RECALL)
  }

  const throughput = await throughputOf(bench, methods, workloads)
  const builds = { gamma: gamma.build, one: one.build, hnsw: hnsw.build }
  const faiss = { whole: await runFaiss(bench, set, NO_FILTER), partition: await runFaiss(bench, set, ONE_LABEL) }
  return { rows: set.rows, builds, faiss, distances, throughput }
}
