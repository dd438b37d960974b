import type { Bench } from '../bench.js'
import { ACORN, type Build, ensureIndex } from '../database/indexes.js'
import { prewarm } from '../database/tables.js'
import { log } from '../log.js'
import type { Explained } from '../measure/acorn.js'
import { type FaissResult, runFaiss } from '../measure/faiss.js'
import { ACORN_GAMMA, ACORN_ONE, AS_HNSW, atRecall, forced, oracle } from '../measure/paper-methods.js'
import { type DataSet, type Filter, filtersNamed } from '../workload/data-set.js'
import { NO_FILTER } from '../workload/synthetic.js'
import { createWorkload, type Workload } from '../workload/workload.js'
import { prepareSet } from './prepare.js'
import { type FilterLabel, labelOf } from './search.js'

export interface PaperResult {
  rows: number
  builds: { gamma: Build; one: Build; hnsw: Build }
  /** The library that the paper builds on: its HNSW of every row, and of the oracle partition. */
  faiss: { whole?: FaissResult; partition?: FaissResult }
  /** By method, at recall 0.8 under a 1 of 12 filter. */
  distances: Record<string, Explained>
  /** By method, at recall 0.9. */
  throughput: (FilterLabel & { methods: Record<string, Explained> })[]
}

export const DISTANCE_RECALL = 0.8
export const THROUGHPUT_RECALL = 0.9

/** A constant, so that one partial index is the oracle partition for every query. */
const ONE_LABEL: Filter = { name: 'label', title: '1 of 12', where: 'label = 0', values: () => [] }
const FILTERS = ['50%', '20%', 'label', '3%', '1%', 'positive', 'negative']

export async function paperWorkloads(bench: Bench, { source }: DataSet) {
  const { session, scale } = bench
  const set = bench.open(source, scale.paperRows)
  const [labelled] = await prepareSet(bench, set, [ONE_LABEL])
  const workloads: Workload[] = []
  for (const filter of filtersNamed(set, FILTERS)) {
    workloads.push(await createWorkload(session, set, filter, scale.fewQueries))
  }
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
  const methods = {
    'ACORN-γ': forced(gamma, 'graph'),
    'ACORN-1': forced(one, 'graph'),
    'post-filtering': forced(hnsw, 'sweep'),
    'acorn as shipped': shipped,
  }

  const distances: PaperResult['distances'] = {}
  for (const [name, plan] of Object.entries({ 'oracle partition': forced(partition, 'graph'), ...methods })) {
    distances[name] = await atRecall(bench, plan, labelled, DISTANCE_RECALL)
  }

  const throughput: PaperResult['throughput'] = []
  for (const workload of workloads) {
    log(`${set.table}, ${workload.filter.title}: the paper's methods`)
    const measured: Record<string, Explained> = {}
    for (const [name, plan] of Object.entries({ 'pre-filtering': forced(one, 'prefilter'), ...methods })) {
      measured[name] = await atRecall(bench, plan, workload, THROUGHPUT_RECALL)
    }
    throughput.push({ ...labelOf(workload), methods: measured })
  }
  const builds = { gamma: gamma.build, one: one.build, hnsw: hnsw.build }
  const faiss = { whole: await runFaiss(bench, set, NO_FILTER), partition: await runFaiss(bench, set, ONE_LABEL) }
  return { rows: set.rows, builds, faiss, distances, throughput }
}
