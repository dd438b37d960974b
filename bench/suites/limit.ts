import type { Bench } from '../bench.js'
import { ensureTable } from '../database/tables.js'
import { log } from '../log.js'
import { type FaissResult, runFaiss } from '../measure/faiss.js'
import { type DataSet, filtersNamed } from '../workload/data-set.js'

export interface LimitResult {
  rows: number
  filters: (FaissResult & { filter: string; title: string })[]
}

/** The limit: an in-memory HNSW of only the matching rows, with no SQL, pages or filter to pay for. */
export async function limit(bench: Bench, set: DataSet): Promise<LimitResult> {
  await ensureTable(bench.session, set)
  const filters: LimitResult['filters'] = []
  for (const filter of filtersNamed(set, ['none', ...set.headline])) {
    const result = await runFaiss(bench, set, filter)
    if (!result) continue
    log(`${set.table}, ${filter.title}: FAISS ${result.ms.toFixed(3)} ms`)
    filters.push({ filter: filter.name, title: filter.title, ...result })
  }
  return { rows: set.rows, filters }
}
