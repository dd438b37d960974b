import pg from 'pg'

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
  const client = new pg.Client({ connectionString: server.url })
  // A lost connection also rejects the query.
  await client.on('error', () => {}).connect()
  try {
    return (await client.query<pg.QueryResultRow>(sql, params)).rows
  } finally {
    await client.end()
  }
}

export function givenServer(url: string): RunningServer {
  return { url, log: () => '', stop: async () => {} }
}
