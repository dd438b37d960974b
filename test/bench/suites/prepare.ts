import type { Bench } from '../bench.js'
import { ensureIndex, HNSW, type Index } from '../database/indexes.js'
import { ensureFilterIndexes, ensureTable, prewarm } from '../database/tables.js'
import { log } from '../log.js'
import { lastPgvector, measurePgvector } from '../measure/pgvector.js'
import type { DataSet } from '../workload/data-set.js'
import { createWorkload, type Workload } from '../workload/workload.js'

/** The set's table with its ordinary indexes, and a workload for each filter. */
export async function prepareSet(bench: Bench, set: DataSet, filters = set.filters): Promise<Workload[]> {
  await ensureTable(bench.session, set)
  await ensureFilterIndexes(bench.session, set)
  return createWorkloads(bench, set, filters)
}

export async function createWorkloads({ session, scale }: Bench, set: DataSet, filters = set.filters) {
  const workloads: Workload[] = []
  for (const filter of filters) workloads.push(await createWorkload(session, set, filter, scale.queries))
  return workloads
}

/** Narrows pgvector's plans down for each workload, so that a later run only has to time them. */
export async function rehearsePgvector(bench: Bench, hnsw: Index, workloads: Workload[]): Promise<void> {
  await prewarm(bench.session, hnsw.table, [hnsw.index])
  for (const workload of workloads) {
    const best = (await lastPgvector(bench, hnsw.index, workload)) ?? (await measurePgvector(bench, hnsw, workload))
    const times = `${best.ms.toFixed(2)} ms (${best.cpuMs.toFixed(2)} ms of CPU)`
    log(`${hnsw.table}, ${workload.filter.title}: ${best.choice}, ${times}, recall ${best.recall.toFixed(3)}`)
  }
}

/** Everything for a set that does not need acorn. */
export async function preparePgvector(bench: Bench, set: DataSet): Promise<void> {
  const workloads = await prepareSet(bench, set)
  await rehearsePgvector(bench, await ensureIndex(bench, set, HNSW), workloads)
}
