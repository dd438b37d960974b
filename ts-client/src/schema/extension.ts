import { AcornError, errorCode, errorMessage } from '../error.js'
import type { ExtensionOptions } from '../query/distance.js'
import { acquireLock } from '../sql/advisory-lock.js'
import { quoteIdentifier, quoteName } from '../sql/names.js'
import { type Db, type Handle, plain, run } from '../sql/run.js'
import { inCallersTransaction } from './build-session.js'

export interface CreateExtensionOptions extends ExtensionOptions {
  /** Also create pgvector and the bridge to it. The default is to add the bridge where pgvector exists. */
  pgvector?: boolean
}

/** "acorn" in ASCII. Two sessions that run CREATE EXTENSION IF NOT EXISTS at once collide in the catalog. */
const EXTENSION_LOCK = 0x61636f726en

/**
 * ```ts
 * await createAcornExtension(db)
 * ```
 *
 * Creates `acorn`, and `acorn_vector` where pgvector is in use, unless they exist. They go into
 * pgvector's schema when none is named. Returns the names of the extensions that it created.
 */
export async function createAcornExtension<DB>(
  db: Handle<DB>,
  options: CreateExtensionOptions = {},
): Promise<string[]> {
  return inCallersTransaction(plain(db), async (trx) => {
    await acquireLock(trx, EXTENSION_LOCK, { scope: 'transaction' })
    const installed = await extensionSchemas(trx)
    const wanted = (options.pgvector ?? installed.has('vector')) ? ['vector', 'acorn', 'acorn_vector'] : ['acorn']
    const missing = wanted.filter((name) => !installed.has(name))
    const schema = options.schema ?? installed.get('acorn') ?? installed.get('vector')
    for (const name of missing) await createExtension(trx, name, schema)
    return missing
  })
}

export async function createExtension(db: Db, name: string, schema?: string): Promise<void> {
  if (schema !== undefined) await createSchema(db, schema)
  const place = schema === undefined ? '' : ` SCHEMA ${quoteIdentifier(schema)}`
  await run(db, `CREATE EXTENSION IF NOT EXISTS ${quoteIdentifier(name)}${place}`).catch((cause: unknown) => {
    if (errorCode(cause) !== '0A000' && errorCode(cause) !== '58P01') throw cause
    const hint = `Install the files of ${name} on the database server.`
    throw new AcornError(errorMessage(cause), { cause, hint })
  })
}

/** Looks first, because CREATE SCHEMA IF NOT EXISTS wants the privilege even when it has nothing to do. */
export async function createSchema(db: Db, schema: string): Promise<void> {
  const found = await run(db, 'SELECT FROM pg_namespace WHERE nspname = $1', [schema])
  if (found.length === 0) await run(db, `CREATE SCHEMA ${quoteIdentifier(schema)}`)
}

/** The schema of each of `vector`, `acorn` and `acorn_vector` that the database has, in the order they depend. */
export async function extensionSchemas(db: Db): Promise<Map<string, string>> {
  const rows = await run<{ name: string; schema: string }>(
    db,
    `SELECT extname AS name, nspname AS schema
     FROM pg_extension JOIN pg_namespace n ON n.oid = extnamespace
     WHERE extname IN ('vector', 'acorn', 'acorn_vector') ORDER BY extname <> 'vector', extname`,
  )
  return new Map(rows.map(({ name, schema }) => [name, schema]))
}

/** The qualified name of one of the extension's functions. */
export async function acornFunction(db: Db, name: string): Promise<string> {
  const schema = (await extensionSchemas(db)).get('acorn')
  if (schema === undefined) throw missingExtension('acorn')
  return quoteName({ schema, name })
}

/** Refuses what came after the first release, in a database whose extension is still at that. */
export async function requireUpdated(db: Db, feature: string): Promise<void> {
  const outdated = await run(db, "SELECT FROM pg_extension WHERE extname = 'acorn' AND extversion = '0.1.0'")
  if (outdated.length === 0) return
  throw new AcornError(`${feature} needs acorn 0.2.0, and this database has 0.1.0`, {
    hint: 'Install the new files on the server, then run ALTER EXTENSION acorn UPDATE.',
  })
}

export function missingExtension(name: string): AcornError {
  return new AcornError(`this database lacks the ${name} extension`, {
    hint: `Run CREATE EXTENSION ${name} CASCADE, or call createAcornExtension(db).`,
  })
}
