import * as kysely from 'kysely'
import { AcornError, errorCode, errorMessage } from '../error.js'
import type { BuildOptions } from '../schema/build-options.js'
import { migrationContext } from '../schema/migration-context.js'
import { acquireLock, MIGRATION_LOCK, releaseLock } from '../sql/advisory-lock.js'
import { type Db, plain, run } from '../sql/run.js'
import { withCleanUp } from '../sql/settings.js'
import { readMigrationFolder } from './folder.js'

/** An ordinary Kysely migration. */
export interface Migration {
  up(db: Db): Promise<unknown>
  down?(db: Db): Promise<unknown>
  /** Set to false for hand-written SQL that cannot run in a transaction. */
  transaction?: boolean
}

export interface MigratorOptions extends Omit<BuildOptions, 'monitor'> {
  /** A folder of migration files, or a Kysely `MigrationProvider`. */
  migrations: string | { getMigrations(): Promise<Record<string, Migration>> }
  migrationTableName?: string
  migrationLockTableName?: string
  migrationTableSchema?: string
  allowUnorderedMigrations?: boolean
  /** Called as each migration starts. */
  onMigration?: (step: MigrationStep) => void
  /** Called while another deploy holds the migration lock. */
  onWait?: () => void
}

export interface MigrationStep {
  name: string
  direction: 'up' | 'down'
}

export interface MigrationStatus {
  name: string
  /** Absent while the migration is pending. */
  executedAt?: Date
}

/**
 * ```ts
 * await migrateUp(db, { migrations: 'migrations' })
 * ```
 *
 * Runs the pending migrations (up to and including `to`) with Kysely's migrator, each in its own
 * transaction. A concurrent build commits what its migration has done so far and runs outside it.
 */
export function migrateUp<DB>(
  db: kysely.Kysely<DB>,
  options: MigratorOptions & { to?: string },
): Promise<MigrationStep[]> {
  const { to } = options
  return migrate(db, options, async (migrator) => {
    if (to === undefined) return migrator.migrateToLatest()
    return (await findMigration(migrator, to)).executedAt ? {} : migrator.migrateTo(to)
  })
}

/** Undoes the latest migration, all that came after `to`, or `all`. */
export function migrateDown<DB>(
  db: kysely.Kysely<DB>,
  options: MigratorOptions & { to?: string; all?: boolean },
): Promise<MigrationStep[]> {
  const { to, all } = options
  return migrate(db, options, async (migrator) => {
    if (all) return migrator.migrateTo((await migrationModule()).NO_MIGRATIONS)
    if (to === undefined) return migrator.migrateDown()
    return (await findMigration(migrator, to)).executedAt ? migrator.migrateTo(to) : {}
  })
}

export async function migrationStatus<DB>(db: kysely.Kysely<DB>, options: MigratorOptions): Promise<MigrationStatus[]> {
  const migrator = await createMigrator(db as Db, options, await readMigrations(options))
  return (await migrator.getMigrations()).map(({ name, executedAt }) => ({ name, executedAt }))
}

async function migrate<DB>(
  db: kysely.Kysely<DB>,
  options: MigratorOptions,
  move: (migrator: kysely.Migrator) => Promise<kysely.MigrationResultSet>,
): Promise<MigrationStep[]> {
  if (db.isTransaction) throw new AcornError('migrations open their own transactions and cannot run inside one')
  const migrations = await readMigrations(options)
  return (db as Db).connection().execute(async (connection) => {
    const session = plain(connection)
    const steps = new Steps(options, plain(db))
    const wrapped = Object.entries(migrations).map(([name, migration]) => [
      name,
      {
        up: steps.wrap({ name, direction: 'up' }, migration),
        down: steps.wrap({ name, direction: 'down' }, migration),
      },
    ])
    const migrator = await createMigrator(connection, options, Object.fromEntries(wrapped))
    // The lock is re-entrant, so Kysely's own blocking call finds it ours and returns at once.
    await acquireLock(session, MIGRATION_LOCK, options)
    return withCleanUp(
      async () => {
        const { error } = await move(migrator)
        await steps.commit(session)
        if (error) throw error
        return steps.finished
      },
      () => releaseLock(session, MIGRATION_LOCK),
    )
  })
}

/**
 * Gives each migration a transaction. It stays open when the migration returns, so that the row
 * with which Kysely then records the migration commits together with its work.
 */
class Steps {
  readonly finished: MigrationStep[] = []
  #open = false
  readonly #options: MigratorOptions
  readonly #monitor: Db

  constructor(options: MigratorOptions, monitor: Db) {
    this.#options = options
    this.#monitor = monitor
  }

  wrap(step: MigrationStep, migration: Migration): (db: Db) => Promise<void> {
    return async (db) => {
      const session = plain(db)
      await this.commit(session)
      try {
        await this.#run(db, step, migration)
        this.finished.push(step)
      } catch (cause) {
        if (this.#open) await run(session, 'ROLLBACK').catch(() => {})
        this.#open = false
        const hint =
          errorCode(cause) === '25001'
            ? 'Add `export const transaction = false` to the migration.'
            : (cause as { hint?: string } | undefined)?.hint
        throw new AcornError(`migration ${step.name} failed: ${errorMessage(cause)}`, { cause, hint })
      }
    }
  }

  async commit(session: Db): Promise<void> {
    if (!this.#open) return
    this.#open = false
    await run(session, 'COMMIT')
  }

  async #begin(session: Db): Promise<void> {
    await run(session, 'BEGIN')
    this.#open = true
  }

  async #run(db: Db, step: MigrationStep, migration: Migration): Promise<void> {
    const session = plain(db)
    const { onMigration, onProgress, onNote, signal, maintenanceWorkMem, parallelWorkers } = this.#options
    const body = migration[step.direction]
    if (!body) throw new AcornError(`it has no ${step.direction} function`)
    signal?.throwIfAborted()
    onMigration?.(step)
    const transactional = migration.transaction !== false
    const outsideTransaction = async <T>(work: () => Promise<T>) => {
      await this.commit(session)
      return withCleanUp(work, () => this.#begin(session))
    }
    const buildOptions = { onProgress, onNote, signal, maintenanceWorkMem, parallelWorkers, monitor: this.#monitor }
    if (transactional) await this.#begin(session)
    await migrationContext.run({ transactional, outsideTransaction, buildOptions }, () => body.call(migration, db))
    // Deferred constraints fail here, under this migration's name, and not at the later COMMIT.
    if (transactional) await run(session, 'SET CONSTRAINTS ALL IMMEDIATE')
  }
}

async function findMigration(migrator: kysely.Migrator, name: string): Promise<MigrationStatus> {
  const found = (await migrator.getMigrations()).find((migration) => migration.name === name)
  if (!found) throw new AcornError(`there is no migration named "${name}"`)
  return found
}

function readMigrations({ migrations }: MigratorOptions): Promise<Record<string, Migration>> {
  return typeof migrations === 'string' ? readMigrationFolder(migrations) : migrations.getMigrations()
}

async function createMigrator(db: Db, options: MigratorOptions, migrations: Record<string, Migration>) {
  const { migrationTableName, migrationLockTableName, migrationTableSchema, allowUnorderedMigrations } = options
  const { Migrator } = await migrationModule()
  return new Migrator({
    db,
    provider: { getMigrations: async () => migrations as Record<string, kysely.Migration> },
    disableTransactions: true,
    migrationTableName,
    migrationLockTableName,
    migrationTableSchema,
    allowUnorderedMigrations,
  })
}

/** Kysely 0.29 moved the migrator to a subpath that 0.28 lacks; the variable keeps bundlers from resolving it. */
async function migrationModule(): Promise<Pick<typeof kysely, 'Migrator' | 'NO_MIGRATIONS'>> {
  const subpath = 'kysely/migration'
  return Object.keys(kysely).includes('Migrator') ? { ...kysely } : import(subpath)
}
