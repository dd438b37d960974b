import type { Kysely } from 'kysely'
import { AcornError } from '../error.js'
import { describeStrategy, planNodes, type SearchPlan } from '../query/plan.js'
import { compileQuery, explainSearch, type SearchQuery, withSearchOptions } from '../query/search.js'
import type { SearchOptions } from '../query/search-settings.js'
import type { Handle } from '../sql/run.js'

export interface RecallResult<Row> {
  rows: Row[]
  /** The share of the exact answer that `rows` holds, from 0 to 1. */
  recall: number
  /** Such as `graph` or `graph -> prefilter`; PostgreSQL's own scan when no acorn index ran. */
  strategy: string
  /** The round trip of the search, on a warm cache. */
  milliseconds: number
  exactMilliseconds: number
  plan: SearchPlan
}

/**
 * ```ts
 * const { rows, recall, strategy, milliseconds } = await measureRecall(db, query)
 * ```
 *
 * Runs a search with the index and without it, on one snapshot. Select the distance as `distance`
 * to have ties count as found; without that column, whole rows are compared.
 */
export function measureRecall<DB, Row>(
  db: Handle<DB>,
  query: SearchQuery<Row>,
  options: Omit<SearchOptions, 'exact'> = {},
): Promise<RecallResult<Row>> {
  const compiled = compileQuery(db, query)
  const measure = async (trx: Kysely<DB>) => {
    const fetch = (settings: SearchOptions) =>
      withSearchOptions(trx, settings, (same) => timed(() => same.executeQuery(compiled)))
    const plan = await explainSearch(trx, compiled, options)
    if (planNodes(plan.plan).some((node) => node['Node Type'] === 'Foreign Scan')) {
      throw new AcornError('cannot turn the index off behind a foreign table', { hint: 'Measure on one shard.' })
    }
    const exact = await fetch({ exact: true })
    await fetch(options)
    const { result, milliseconds } = await fetch(options)
    return {
      rows: result.rows,
      recall: recallOfRows(result.rows, exact.result.rows),
      strategy: describeStrategy(plan),
      milliseconds,
      exactMilliseconds: exact.milliseconds,
      plan,
    }
  }
  return onOneSnapshot(db, measure)
}

/** Runs `work` where no write can change the answers between two searches, nor be made by one. */
export function onOneSnapshot<DB, T>(db: Handle<DB>, work: (trx: Kysely<DB>) => Promise<T>): Promise<T> {
  if (db.isTransaction) return work(db)
  return db.transaction().setIsolationLevel('repeatable read').setAccessMode('read only').execute(work)
}

export async function timed<T>(work: () => Promise<T>): Promise<{ result: T; milliseconds: number }> {
  const start = performance.now()
  const result = await work()
  return { result, milliseconds: performance.now() - start }
}

/** A row counts when it is no farther than the last row of the exact answer, so ties do not matter. */
export function recallOfDistances(found: readonly (number | null)[], exact: readonly (number | null)[]): number {
  if (exact.length === 0) return 1
  const farthest = exact.map(rank).reduce((a, b) => Math.max(a, b))
  return Math.min(found.filter((distance) => rank(distance) <= farthest).length / exact.length, 1)
}

/** NaN and NULL sort after every number. */
function rank(distance: number | null): number {
  return distance === null || Number.isNaN(distance) ? Number.POSITIVE_INFINITY : distance
}

function recallOfRows(found: readonly unknown[], exact: readonly unknown[]): number {
  if (found.every(hasDistance) && exact.every(hasDistance)) {
    const distances = (rows: readonly Ranked[]) => rows.map((row) => row.distance)
    return recallOfDistances(distances(found), distances(exact))
  }
  const key = (row: unknown) => JSON.stringify(row, (_, value) => (typeof value === 'bigint' ? String(value) : value))
  const unmatched = new Map<string, number>()
  for (const row of found.map(key)) unmatched.set(row, (unmatched.get(row) ?? 0) + 1)
  let hits = 0
  for (const row of exact.map(key)) {
    const count = unmatched.get(row) ?? 0
    if (count > 0) hits++
    unmatched.set(row, count - 1)
  }
  return exact.length === 0 ? 1 : hits / exact.length
}

interface Ranked {
  distance: number | null
}

function hasDistance(row: unknown): row is Ranked {
  const { distance } = row as { distance?: unknown }
  return distance === null || typeof distance === 'number'
}
