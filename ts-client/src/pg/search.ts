import type { ClientBase, Pool } from 'pg'
import { AcornError } from '../error.js'
import { type ExplainOptions, explain, type SearchPlan } from '../query/plan.js'
import { type SearchOptions, searchSettings } from '../query/search-settings.js'
import { changeSettings, type Execute, type Settings, withCleanUp } from '../sql/settings.js'
import { isPool } from './vector-types.js'

/**
 * ```ts
 * const { rows } = await withSearchOptions(pool, { recall: 0.99 }, (client) =>
 *   client.query('SELECT id FROM items ORDER BY embedding <-> $1::real[] LIMIT 10', [toVector(query)]),
 * )
 * ```
 *
 * Runs `work` in a transaction that alone has these settings. Given a client inside a
 * transaction, it joins that and puts the settings back after.
 */
export async function withSearchOptions<T>(
  db: Pool | ClientBase,
  options: SearchOptions,
  work: (client: ClientBase) => Promise<T>,
): Promise<T> {
  return withSettings(db, searchSettings(options), work)
}

/** As {@link withSearchOptions}, for any settings, such as those that row security policies read. */
export async function withSettings<T>(
  db: Pool | ClientBase,
  settings: Settings,
  work: (client: ClientBase) => Promise<T>,
): Promise<T> {
  let stuckInTransaction = false
  const transact = async (client: ClientBase) => {
    try {
      await client.query('BEGIN')
      await changeSettings(executor(client), settings, 'transaction')
      const result = await work(client)
      // After a failed statement, even one whose error was caught, COMMIT rolls back and raises nothing.
      if ((await client.query('COMMIT')).command === 'COMMIT') return result
    } catch (error) {
      await client.query('ROLLBACK').catch(() => {
        stuckInTransaction = true
      })
      throw error
    }
    throw new AcornError('the transaction was rolled back, because one of its statements failed', {
      hint: 'Let the error through, or put the statement that may fail behind a SAVEPOINT.',
    })
  }
  if (isPool(db)) {
    // A lost connection fails its statement, and also emits an event that would end the process unheard.
    const ignore = () => {}
    const client = (await db.connect()).on('error', ignore)
    // A connection that still has the settings is closed, not handed to its next user.
    return transact(client).finally(() => client.off('error', ignore).release(stuckInTransaction))
  }
  if (!(await isInTransaction(db))) return transact(db)
  const restore = await changeSettings(executor(db), settings, 'transaction')
  return withCleanUp(() => work(db), restore)
}

/**
 * ```ts
 * const { scans } = await explainSearch(pool, { text, values })
 * ```
 *
 * Runs a query under EXPLAIN ANALYZE and returns what each AcornScan did.
 */
export function explainSearch(
  db: Pool | ClientBase,
  query: string | { text: string; values?: readonly unknown[] },
  { analyze = true, ...options }: ExplainOptions = {},
): Promise<SearchPlan> {
  const { text, values = [] } = typeof query === 'string' ? { text: query } : query
  return withSearchOptions(db, options, (client) => explain(executor(client), text, values, analyze))
}

function executor(client: ClientBase): Execute {
  return async (text, values) => (await client.query(text, values)).rows
}

/** The two times are equal only in the simple query that begins a transaction. */
async function isInTransaction(client: ClientBase): Promise<boolean> {
  const { rowCount } = await client.query('SELECT WHERE transaction_timestamp() <> statement_timestamp()')
  return rowCount === 1
}
