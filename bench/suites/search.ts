import type { Bench } from '../bench.js'
import { ACORN, ACORN_PLAIN, type Build, ensureIndex, HNSW } from '../database/indexes.js'
import { prewarm } from '../database/tables.js'
import { log } from '../log.js'
import { type AcornResult, entrantsOf, tuneAcorn } from '../measure/acorn.js'
import { measurePgvector, type PgvectorBest } from '../measure/pgvector.js'
import { retimeInTurns } from '../measure/turns.js'
import type { DataSet } from '../workload/data-set.js'
import { type FilterLabel, labelOf } from '../workload/workload.js'
import { prepareSet } from './prepare.js'

export interface FilterResult extends FilterLabel {
  pgvector: PgvectorBest
  /** Filter columns in INCLUDE. */
  included: AcornResult
  /** No INCLUDE columns. */
  plain: AcornResult
}

export interface SearchResult {
  rows: number
  heapBytes: number
  headline: string[]
  builds: { pgvector: Build; included: Build; plain: Build }
  filters: FilterResult[]
}

/** Both systems on every filter of a set, one filter after another so that they meet the same machine. */
export async function search(bench: Bench, set: DataSet): Promise<SearchResult> {
  const workloads = await prepareSet(bench, set)
  const hnsw = await ensureIndex(bench, set, HNSW)
  const included = await ensureIndex(bench, set, ACORN)
  const plain = await ensureIndex(bench, set, ACORN_PLAIN)
  await prewarm(bench.session, set.table, [hnsw.index, included.index, plain.index])

  const filters: FilterResult[] = []
  for (const workload of workloads) {
    const charted = set.headline.includes(workload.filter.name)
    const result = {
      ...labelOf(workload),
      pgvector: await measurePgvector(bench, hnsw, workload),
      included: await tuneAcorn(bench, included, workload, charted ? [2] : []),
      plain: await tuneAcorn(bench, plain, workload),
    }
    await retimeInTurns(bench, workload, [
      { plan: result.pgvector.plan, run: result.pgvector },
      ...entrantsOf(included, result.included),
      ...entrantsOf(plain, result.plain),
    ])
    const times = [result.pgvector, result.included.best, result.plain.best].map(({ ms }) => ms.toFixed(2))
    log(`${set.table}, ${result.title}: pgvector ${times[0]} ms, acorn ${times[1]} ms, without INCLUDE ${times[2]} ms`)
    filters.push(result)
  }
  const builds = { pgvector: hnsw.build, included: included.build, plain: plain.build }
  return { rows: set.rows, heapBytes: await bench.session.bytes(set.table), headline: set.headline, builds, filters }
}
