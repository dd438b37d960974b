import { randomUUID } from 'node:crypto'
import { userInfo } from 'node:os'
import { Kysely, PostgresDialect } from 'kysely'
import pg from 'pg'
import { createPool } from '../connection/pool.js'

export interface Connection {
  pool: pg.Pool
  db: Kysely<unknown>
  /** Cancels whatever this pool is running: a server goes on with a build whose client has left. */
  cancelStatements(): Promise<void>
  close(): Promise<void>
}

const DEFAULT_CONNECT_SECONDS = 10

/** Opens a pool on `url`, else `DATABASE_URL`, else the `PG*` variables. Connects on first use. */
export function connect(url?: string): Connection {
  const connectionString = url ?? (process.env.DATABASE_URL || undefined)
  // As libpq does; pg itself only reads USER, which containers and cron leave unset.
  pg.defaults.user ??= userInfo().username
  const name = `acornctl ${randomUUID()}`
  const pool = createPool({
    connectionString,
    application_name: name,
    connectionTimeoutMillis: (Number(process.env.PGCONNECT_TIMEOUT) || DEFAULT_CONNECT_SECONDS) * 1000,
  })
  // A lost connection also fails the statement that needs it, which is where it is reported.
  pool.on('error', () => {}).on('connect', (client) => client.on('error', () => {}))
  return {
    pool,
    db: new Kysely({ dialect: new PostgresDialect({ pool }) }),
    async cancelStatements() {
      await pool
        .query(
          `SELECT pg_cancel_backend(pid) FROM pg_stat_activity
           WHERE application_name = $1 AND pid <> pg_backend_pid() AND backend_type = 'client backend'`,
          [name],
        )
        .catch(() => {})
    },
    close: () => pool.end(),
  }
}
