import { setTimeout as sleep } from 'node:timers/promises'
import { type Db, run, runOne } from './run.js'
import { withCleanUp } from './settings.js'

/** A pool of one connection never answers while that connection is taken. */
const PATIENCE_MS = 1000

/** On a busy pooler, a third client may come between two statements. */
const ROUNDS = 3

/**
 * Whether a pooler lends the server process behind `connection` to others between transactions.
 * The signs are that the process changes, or that it also answers for another connection of `pool`.
 */
export async function isSharedSession(connection: Db, pool: Db | undefined): Promise<boolean> {
  const own = await backend(connection)
  for (let round = 0; round < ROUNDS; round++) {
    const other = pool && (await backendIfFree(pool))
    if ((await backend(connection)) !== own) return true
    if (!pool || other === undefined) break
    if (other === own) return !(await isSameClient(connection, pool))
  }
  return false
}

/** A "pool" may be the connection itself. No pooler lends out a process that is in a transaction. */
async function isSameClient(connection: Db, pool: Db): Promise<boolean> {
  await run(connection, 'BEGIN')
  return withCleanUp(
    async () => (await backend(connection)) === (await backendIfFree(pool)),
    () => run(connection, 'COMMIT'),
  )
}

async function backend(db: Db): Promise<number> {
  return (await runOne<{ pid: number }>(db, 'SELECT pg_backend_pid() AS pid')).pid
}

function backendIfFree(pool: Db): Promise<number | undefined> {
  return Promise.race([backend(pool).catch(() => undefined), sleep(PATIENCE_MS, undefined, { ref: false })])
}
