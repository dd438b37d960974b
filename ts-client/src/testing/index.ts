import { randomBytes } from 'node:crypto'
import { AcornError, errorMessage } from '../error.js'
import { quoteIdentifier } from '../sql/names.js'
import { chooseServer, type ServerChoice } from './choose.js'
import { startContainer } from './container.js'
import { startLocalServer } from './local.js'
import { administer, givenServer } from './server.js'

export interface TestDatabaseOptions extends ServerChoice {
  /** The `pg_config` of a local installation that has acorn. Default: `PG_CONFIG`, or the one on the PATH. */
  pgConfig?: string | undefined
  /** Created with CASCADE. Default `['acorn']`; for pgvector's types, `['acorn_vector']`. */
  extensions?: readonly string[] | undefined
}

export interface TestDatabase {
  url: string
  source: 'url' | 'image' | 'local'
  /** Drops the database, and removes the server unless it was given by URL. */
  stop(): Promise<void>
}

/** What `make image` builds. */
const BUILT_IMAGE = 'acorn:17'

/**
 * ```ts
 * const database = await startTestDatabase({ image: 'acorn:17' })
 * const pool = new pg.Pool({ connectionString: database.url })
 * // ...
 * await pool.end()
 * await database.stop()
 * ```
 *
 * Creates an empty database with acorn in it: on the server at a URL, in a container, or in a throwaway local
 * cluster. An option that names one of the three outranks the environment.
 */
export async function startTestDatabase(options: TestDatabaseOptions = {}): Promise<TestDatabase> {
  const { url, image } = options.url || options.image || options.pgConfig ? options : await chooseServer(BUILT_IMAGE)
  const pgConfig = options.pgConfig || process.env.PG_CONFIG || 'pg_config'
  const server = url ? givenServer(url) : await (image ? startContainer(image) : startLocalServer(pgConfig))

  const name = `test_${randomBytes(6).toString('hex')}`
  const database: TestDatabase = {
    url: withDatabase(server.url, name),
    source: url ? 'url' : image ? 'image' : 'local',
    async stop() {
      if (url) await administer(server, `DROP DATABASE IF EXISTS ${name} WITH (FORCE)`)
      await server.stop()
    },
  }
  try {
    await administer(server, `CREATE DATABASE ${name}`)
    for (const extension of options.extensions ?? ['acorn']) {
      await administer(database, `CREATE EXTENSION IF NOT EXISTS ${quoteIdentifier(extension)} CASCADE`)
    }
  } catch (cause) {
    // The first failure is the one to report.
    await database.stop().catch(() => {})
    throw new AcornError(`could not create a test database: ${errorMessage(cause)}`, { cause })
  }
  return database
}

// Not `new URL`, which refuses a user with no host, as in postgres://me@/app?host=/run/postgresql.
function withDatabase(url: string, name: string): string {
  const parts = /^(postgres(?:ql)?:\/\/[^/?]*)[^?]*(.*)$/.exec(url)
  if (!parts) throw new AcornError("the test server's URL must begin with postgres:// or postgresql://")
  return `${parts[1]}/${name}${parts[2]}`
}
