import type pg from 'pg'
import { type Database, waitFor } from '../harness/index.js'
import { indexInfo } from './items.js'

export interface Background {
  client: pg.Client
  pid: number
  running: boolean
  /** The error that ended the statement, if one did. */
  ended: Promise<pg.DatabaseError | undefined>
}

/** The error that ends a statement, if one does. */
export function failureOf(session: pg.Client, sql: string): Promise<pg.DatabaseError | undefined> {
  return session.query(sql).then(
    () => undefined,
    (error: pg.DatabaseError) => error,
  )
}

/** Starts a statement on a connection of its own. */
export async function startStatement(db: Database, sql: string, settings = ''): Promise<Background> {
  const client = await db.connect()
  await client.query(settings)
  const { pid } = (await client.query('SELECT pg_backend_pid() AS pid')).rows[0]
  const ended = failureOf(client, sql)
  const background = { client, pid, running: true, ended }
  void ended.then(() => Object.assign(background, { running: false }))
  return background
}

/** Waits for a build to report a phase that matches a LIKE pattern. */
export async function waitForPhase(db: Database, build: Background, phase: string): Promise<void> {
  const sql = 'SELECT true FROM pg_stat_progress_create_index WHERE pid = $1 AND phase LIKE $2'
  while (!(await db.value(sql, [build.pid, phase]))) {
    if (!build.running) throw (await build.ended) ?? new Error(`the build ended before the phase ${phase}`)
  }
}

/** Starts a throttled vacuum, and returns once it has marked nodes dead and has yet to free them. */
export async function startSlowVacuum(db: Database, table: string): Promise<Background> {
  // Only a page that vacuum dirties costs a sleep, and the table is pruned beforehand.
  await db.query(`VACUUM (INDEX_CLEANUP OFF) ${table}`)
  await db.query('CHECKPOINT')
  const throttle = `SET vacuum_cost_delay = 100; SET vacuum_cost_limit = 1;
                    SET vacuum_cost_page_hit = 0; SET vacuum_cost_page_miss = 0`
  const vacuum = await startStatement(db, `VACUUM (INDEX_CLEANUP ON, PARALLEL 0) ${table}`, throttle)
  await waitFor('vacuum to mark nodes', async () => (await indexInfo(db, `${table}_idx`)).dead_nodes > 0, 100)
  return vacuum
}
