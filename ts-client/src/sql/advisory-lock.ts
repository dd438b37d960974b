import { setTimeout as sleep } from 'node:timers/promises'
import { type Db, run, runOne } from './run.js'

export interface LockOptions {
  /** The default is 'transaction' when `db` is one. */
  scope?: 'transaction' | 'session'
  signal?: AbortSignal
  /** Called at each try that finds the lock taken. */
  onWait?: () => void
}

/** The advisory lock that Kysely's own migrator takes, so that it and ours exclude each other. */
export const MIGRATION_LOCK = 3853314791062309107n

const POLL_MS = 200

/**
 * Takes an advisory lock by polling. A session that waits inside `pg_advisory_lock` holds a
 * snapshot, which the holder's concurrent build waits for in turn: a deadlock.
 *
 * `db` must be one connection.
 */
export async function acquireLock(db: Db, key: bigint, options: LockOptions = {}): Promise<void> {
  const { scope = db.isTransaction ? 'transaction' : 'session', signal, onWait } = options
  const tryLock = scope === 'transaction' ? 'pg_try_advisory_xact_lock' : 'pg_try_advisory_lock'
  for (;;) {
    signal?.throwIfAborted()
    const { taken } = await runOne<{ taken: boolean }>(db, `SELECT ${tryLock}($1::bigint) AS taken`, [String(key)])
    if (taken) return
    onWait?.()
    await sleep(POLL_MS)
  }
}

export async function releaseLock(db: Db, key: bigint): Promise<void> {
  if (!db.isTransaction) await run(db, 'SELECT pg_advisory_unlock($1::bigint)', [String(key)])
}
