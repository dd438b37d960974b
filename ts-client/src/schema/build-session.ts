import { AcornError } from '../error.js'
import { executor } from '../query/search.js'
import { acquireLock, releaseLock } from '../sql/advisory-lock.js'
import { isSharedSession } from '../sql/pooler.js'
import { type Db, plain, run, runOne } from '../sql/run.js'
import { changeSettings, withCleanUp } from '../sql/settings.js'
import type { BuildOptions } from './build-options.js'
import type { Relation } from './catalog/relations.js'
import { migrationContext } from './migration-context.js'
import { milestone, watchProgress } from './progress.js'

/** One connection that alone may change the indexes of a table. */
export interface BuildSession {
  db: Db
  /** Whether statements can, and should, say CONCURRENTLY. */
  concurrently: boolean
  /** Runs a CREATE INDEX or REINDEX with progress. */
  build(statement: string): Promise<void>
  /** Whether a setting of the session would stay behind for other clients, as behind PgBouncer in transaction mode. */
  isShared(): Promise<boolean>
  onNote?: BuildOptions['onNote']
}

interface Job {
  table: Relation
  index: string
  concurrently: boolean
}

/** "acrn" in ASCII, above the table's OID. */
const TABLE_LOCKS = 0x6163726en << 32n

/**
 * Runs `work` under the table's advisory lock, so that a second deploy waits, and does not take
 * the first one's half-built index for a leftover. Concurrent work gets a bare connection. Other
 * work gets a transaction, and so keeps no state in the session.
 */
export async function inBuildSession<T>(
  db: Db,
  job: Job,
  given: BuildOptions,
  work: (session: BuildSession) => Promise<T>,
): Promise<T> {
  const migration = migrationContext.getStore()
  const options = { monitor: db.isTransaction ? undefined : db, ...migration?.buildOptions, ...withoutUndefined(given) }
  const enclosed = db.isTransaction || migration?.transactional
  // Nobody else can see a table that this transaction created, so a plain build blocks nobody.
  if (!job.concurrently || (enclosed && (await isUncommitted(db, job.table)))) {
    return inCallersTransaction(db, (trx) => lockAndRun(trx, { ...job, concurrently: false }, options, work))
  }
  if (db.isTransaction) {
    throw new AcornError(`index "${job.index}" cannot be changed concurrently inside a transaction`, {
      hint: "Run migrations with migrateUp or acornctl migrate, or set disableTransactions on Kysely's Migrator.",
    })
  }
  const concurrentWork = () => db.connection().execute((connection) => lockAndRun(connection, job, options, work))
  return migration?.transactional ? migration.outsideTransaction(concurrentWork) : concurrentWork()
}

/** Runs `work` in the transaction or migration that is under way, or else in a new transaction. */
export function inCallersTransaction<T>(db: Db, work: (trx: Db) => Promise<T>): Promise<T> {
  const enclosed = db.isTransaction || migrationContext.getStore()?.transactional
  return enclosed ? work(db) : db.transaction().execute(work)
}

async function lockAndRun<T>(db: Db, job: Job, options: BuildOptions, work: (session: BuildSession) => Promise<T>) {
  const { concurrently, index } = job
  const { signal, onProgress } = options
  const scope = concurrently ? 'session' : 'transaction'
  const key = TABLE_LOCKS | BigInt(job.table.oid)
  const onWait = () => onProgress?.(milestone(index, 'waiting for another build'))
  const isShared = async () => concurrently && isSharedSession(db, options.monitor && plain(options.monitor as Db))
  const settings = {
    maintenance_work_mem: options.maintenanceWorkMem,
    max_parallel_maintenance_workers: options.parallelWorkers,
  }
  if (Object.values(settings).some((value) => value !== undefined) && (await isShared())) {
    throw new AcornError('a concurrent build cannot have its own memory or workers behind a transaction pooler', {
      hint: 'The settings would stay on a connection that others use. Connect to the server directly.',
    })
  }
  await acquireLock(db, key, { scope, signal, onWait })
  return withCleanUp(
    async () => {
      const restore = await changeSettings(executor(db), settings, scope)
      const build = (statement: string) => runWatched(db, statement, index, options)
      return withCleanUp(() => work({ db, concurrently, build, isShared, onNote: options.onNote }), restore)
    },
    async () => concurrently && releaseLock(db, key),
  )
}

async function runWatched(db: Db, statement: string, index: string, options: BuildOptions): Promise<void> {
  const { signal, onProgress } = options
  const monitor = options.monitor && plain(options.monitor as Db)
  const { pid } = await runOne<{ pid: number }>(db, 'SELECT pg_backend_pid() AS pid')
  signal?.throwIfAborted()
  onProgress?.(milestone(index, 'starting'))
  const stopWatching = monitor && onProgress && watchProgress(monitor, pid, index, onProgress)
  // The statement is matched too: a cancel that arrives late must not hit the connection's next user.
  const cancel = () =>
    monitor &&
    run(monitor, `SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE pid = $1 AND starts_with($2, query)`, [
      pid,
      statement,
    ]).catch(() => {})
  signal?.addEventListener('abort', cancel)
  try {
    await run(db, statement)
  } catch (error) {
    throw signal?.aborted ? signal.reason : error
  } finally {
    signal?.removeEventListener('abort', cancel)
    stopWatching?.()
  }
  onProgress?.(milestone(index, 'done'))
}

/** ALTER TABLE rewrites the table's row in pg_class, but never the rows of its system columns. */
async function isUncommitted(db: Db, table: Relation): Promise<boolean> {
  const rows = await run(
    db,
    `SELECT FROM pg_attribute
     WHERE attrelid = $1::oid AND attname = 'ctid' AND xmin = pg_current_xact_id_if_assigned()::xid`,
    [table.oid],
  )
  return rows.length > 0
}

function withoutUndefined<T extends object>(object: T): Partial<T> {
  return Object.fromEntries(Object.entries(object).filter(([, value]) => value !== undefined)) as Partial<T>
}
