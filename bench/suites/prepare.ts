import type { Bench } from '../bench.js'
import { ensureIndex, HNSW, type Index } from '../database/indexes.js'
import { ensureFilterIndexes, ensureTable, prewarm } from '../database/tables.js'
import { log } from '../log.js'
import { shortlist } from '../measure/pgvector-plans.js'
import type { DataSet } from '../workload/data-set.js'
import { createWorkload, type Workload } from '../workload/workload.js'

/** The set's table with its ordinary indexes, and a workload for each filter. */
export async function prepareSet(
  bench: Bench,
  set: DataSet,
  filters = set.filters,
  limit?: number,
): Promise<Workload[]> {
  await ensureTable(bench.session, set)
  await ensureFilterIndexes(bench.session, set)
  return createWorkloads(bench, set, filters, { limit })
}

export async function createWorkloads(
  { session, scale }: Bench,
  set: DataSet,
  filters = set.filters,
  { limit, queries = scale.queries }: { limit?: number; queries?: number } = {},
) {
  const workloads: Workload[] = []
  for (const filter of filters) workloads.push(await createWorkload(session, set, filter, queries, limit))
  return workloads
}

/** Narrows pgvector's plans down for each workload, so that a later run only has to time them. */
export async function rehearsePgvector(bench: Bench, hnsw: Index, workloads: Workload[]): Promise<void> {
  await prewarm(bench.session, hnsw.table, [hnsw.index])
  for (const workload of workloads) {
    const candidates = Object.values(await shortlist(bench, hnsw, workload)).flat()
    log(`${hnsw.table}, ${workload.filter.title}: ${candidates.length} plans to time`)
  }
}

/** Everything for a set that does not need acorn. */
export async function preparePgvector(bench: Bench, set: DataSet): Promise<void> {
  const workloads = await prepareSet(bench, set)
  await rehearsePgvector(bench, await ensureIndex(bench, set, HNSW), workloads)
}
