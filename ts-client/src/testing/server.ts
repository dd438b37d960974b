import type pg from 'pg'
import { createPool } from '../connection/pool.js'

/** A server that tests may create databases on. */
export interface RunningServer {
  /** A superuser's URL. */
  url: string
  /** What the server has logged; empty for one that we did not start. */
  log(): string
  stop(): Promise<void>
}

/** Runs one statement on a connection of its own. */
export async function administer(server: { url: string }, sql: string, params?: unknown[]) {
  const pool = createPool({ connectionString: server.url })
  // A lost connection also rejects the query.
  pool.on('error', () => {}).on('connect', (client) => client.on('error', () => {}))
  try {
    return (await pool.query<pg.QueryResultRow>(sql, params)).rows
  } finally {
    await pool.end()
  }
}

export function givenServer(url: string): RunningServer {
  return { url, log: () => '', stop: async () => {} }
}
