import { AsyncLocalStorage } from 'node:async_hooks'
import type { BuildOptions } from './build-options.js'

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
