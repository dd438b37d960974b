import {
  type DialectAdapter,
  type Kysely,
  PostgresAdapter,
  PostgresDialect,
  type PostgresDialectConfig,
  type QueryCompiler,
} from 'kysely'
import type { Pool } from 'pg'
import { acquireLock, MIGRATION_LOCK, releaseLock } from '../sql/advisory-lock.js'
import { plain } from '../sql/run.js'
import { AcornQueryCompiler } from './compiler.js'
import { handleVectors } from './connection.js'
import { parsingPool } from './parsing-pool.js'

export interface AcornDialectConfig extends Omit<PostgresDialectConfig, 'pool'> {
  pool: Pool | (() => Promise<Pool>)
  /** The schema of the extensions, when it is not on the `search_path`. */
  extensionSchema?: string
}

/**
 * ```ts
 * const db = new Kysely<Database>({ dialect: new AcornDialect({ pool: new pg.Pool() }) })
 * ```
 *
 * Kysely's PostgreSQL dialect, with three additions: `number[]` and `Float32Array` go into any
 * vector column and compare with one as they are; pgvector's types come back as `number[]`, inside
 * `jsonArrayFrom` too; and a migrator that waits for another does not deadlock with its concurrent build.
 */
export class AcornDialect extends PostgresDialect {
  readonly #extensionSchema: string | undefined

  constructor({ pool, extensionSchema, ...config }: AcornDialectConfig) {
    super({
      ...config,
      pool: async () => parsingPool(typeof pool === 'function' ? await pool() : pool),
      async onCreateConnection(connection, ...rest) {
        handleVectors(connection)
        await config.onCreateConnection?.(connection, ...rest)
      },
    })
    this.#extensionSchema = extensionSchema
  }

  override createQueryCompiler(): QueryCompiler {
    return new AcornQueryCompiler(this.#extensionSchema)
  }

  override createAdapter(): DialectAdapter {
    return new PollingAdapter()
  }
}

class PollingAdapter extends PostgresAdapter {
  override acquireMigrationLock(db: Kysely<unknown>): Promise<void> {
    return acquireLock(plain(db), MIGRATION_LOCK)
  }

  override releaseMigrationLock(db: Kysely<unknown>): Promise<void> {
    return releaseLock(plain(db), MIGRATION_LOCK)
  }
}
