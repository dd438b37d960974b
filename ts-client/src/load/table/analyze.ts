import type { ClientBase } from 'pg'
import { errorMessage } from '../../error.js'
import { describeTable, select } from './catalog.js'
import { quoteName } from './names.js'
import { atomically } from './transaction.js'

/**
 * Vectors get the smallest sample, which gives their width and their share of NULLs. A full one counts
 * every element of 30,000 arrays, and can take longer than the load.
 */
async function gather(client: ClientBase, table: string, vectors: readonly string[]): Promise<void> {
  const [found] = await select<{ target: number; expressions: boolean }>(
    client,
    `SELECT current_setting('default_statistics_target')::int AS target,
            EXISTS (SELECT FROM pg_catalog.pg_index WHERE indrelid = to_regclass($1) AND indexprs IS NOT NULL) AS expressions`,
    [table],
  )
  const columns = (await describeTable(client, table))?.columns ?? []
  const others = columns.filter(({ name }) => !vectors.includes(name)).map(({ name }) => quoteName(name))
  // Only an ANALYZE that lists no columns covers index expressions, and resets the count of changed rows.
  const statements =
    !found || found.expressions || vectors.length === 0 || others.length === 0
      ? [`ANALYZE ${table}`]
      : [
          'SET LOCAL default_statistics_target = 1',
          `ANALYZE ${table}`,
          `SET LOCAL default_statistics_target = ${found.target}`,
          `ANALYZE ${table} (${others.join(', ')})`,
        ]
  await client.query(statements.join('; '))
}

/** Gathers the planner's statistics. The rows are stored by now, so a failure is returned as a note. */
export async function analyze(client: ClientBase, table: string, vectors: readonly string[]): Promise<string[]> {
  try {
    // Unless the server counts the new rows first, it takes them for changes since this ANALYZE.
    await atomically(client, true, () => client.query('SELECT pg_catalog.pg_stat_force_next_flush()'))
    await atomically(client, true, () => gather(client, table, vectors))
    return []
  } catch (error) {
    return [`the rows are loaded, but ANALYZE failed: ${errorMessage(error)}`]
  }
}
