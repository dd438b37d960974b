import { AsyncLocalStorage } from 'node:async_hooks'
import type { BuildOptions } from '../schema/build-session.js'

/** The advisory lock that Kysely's own migrator takes, so that it and ours exclude each other. */
export const MIGRATION_LOCK = 3853314791062309107n

/** What an index build needs to know of the migration that calls it. */
export interface MigrationContext {
  /** Whether the migration runs inside a transaction that `outsideTransaction` can suspend. */
  transactional: boolean
  /** Commits the migration's work so far, runs `work`, and begins a new transaction. */
  outsideTransaction<T>(work: () => Promise<T>): Promise<T>
  buildOptions: BuildOptions
}

const KEY = Symbol.for('kysely-acorn.migration')
const registry = globalThis as { [KEY]?: AsyncLocalStorage<MigrationContext> }

// Shared by all copies of the package: a migration file may `require` what the migrator imported.
registry[KEY] ??= new AsyncLocalStorage()

export const migrationContext: AsyncLocalStorage<MigrationContext> = registry[KEY]
