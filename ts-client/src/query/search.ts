import type { Compilable, CompiledQuery, RawBuilder, Transaction } from 'kysely'
import { type Handle, plain, run } from '../sql/run.js'
import { changeSettings, type Execute, type Settings, withCleanUp } from '../sql/settings.js'
import { type ExplainOptions, explain, type SearchPlan } from './plan.js'
import { type SearchOptions, searchSettings } from './search-settings.js'

/** A Kysely query builder, an `sql` template, or either one compiled. */
export type SearchQuery<Row = unknown> = Compilable<Row> | CompiledQuery<Row> | RawBuilder<Row>

/**
 * ```ts
 * const rows = await withSearchOptions(db, { recall: 0.99 }, (trx) =>
 *   trx.selectFrom('items').select('id').orderBy((eb) => l2Distance(eb.ref('embedding'), query)).limit(10).execute(),
 * )
 * ```
 *
 * Runs `work` in a transaction that alone has these settings, so they neither leak into a pool
 * nor get lost behind PgBouncer. Given a transaction, it joins it and puts the settings back after.
 */
export async function withSearchOptions<DB, T>(
  db: Handle<DB>,
  options: SearchOptions,
  work: (trx: Transaction<DB>) => Promise<T>,
): Promise<T> {
  return withSettings(db, searchSettings(options), work)
}

/**
 * ```ts
 * await withSettings(db, { role: 'reader', 'app.tenant': 7 }, (trx) => trx.selectFrom('items').selectAll().execute())
 * ```
 *
 * As {@link withSearchOptions}, for any settings, such as those that row security policies read.
 */
export async function withSettings<DB, T>(
  db: Handle<DB>,
  settings: Settings,
  work: (trx: Transaction<DB>) => Promise<T>,
): Promise<T> {
  if (db.isTransaction) {
    const restore = await changeSettings(executor(db), settings, 'transaction')
    return withCleanUp(() => work(db as Transaction<DB>), restore)
  }
  return db.transaction().execute(async (trx) => {
    await changeSettings(executor(trx), settings, 'transaction')
    return work(trx)
  })
}

/**
 * ```ts
 * const { usesIndex, scans, executionMs } = await explainSearch(db, query)
 * ```
 *
 * Runs a query under EXPLAIN ANALYZE and returns what each AcornScan did.
 */
export function explainSearch<DB>(
  db: Handle<DB>,
  query: SearchQuery,
  { analyze = true, ...options }: ExplainOptions = {},
): Promise<SearchPlan> {
  return withSearchOptions(db, options, (trx) => {
    const { sql, parameters } = compileQuery(db, query)
    return explain(executor(trx), sql, parameters, analyze)
  })
}

export function compileQuery<DB, Row>(db: Handle<DB>, query: SearchQuery<Row>): CompiledQuery<Row> {
  return 'compile' in query ? query.compile(db) : query
}

export function executor<DB>(db: Handle<DB>): Execute {
  const bare = plain(db)
  return (text, values) => run(bare, text, values)
}
