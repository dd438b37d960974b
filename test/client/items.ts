import { Kysely, type KyselyPlugin, PostgresDialect } from 'kysely'
import { AcornDialect, type Vector } from 'kysely-acorn'
import type { Database } from '../harness/index.js'

export interface Tables {
  items: { id: number; category: string; price: number; title: string; embedding: Vector }
}

export const DIMENSIONS = 8
export const QUERY = [0.9, 0.1, 0.4, 0.7, 0.2, 0.5, 0.3, 0.8]

/** Seeded rows: ten categories, prices from 0 to 99, and vectors in the unit cube. */
export async function createItems(
  database: Database,
  { table = 'items', rows = 3000, type = 'real[]', dimensions = DIMENSIONS } = {},
): Promise<void> {
  await database.query(`
    SELECT setseed(0.42);
    CREATE TABLE ${table} (id int PRIMARY KEY, category text NOT NULL, price int NOT NULL, title text NOT NULL,
                           embedding ${type}) WITH (autovacuum_enabled = off);
    INSERT INTO ${table}
    SELECT id, 'c' || id % 10, id * 7 % 100, 'item ' || id,
           ARRAY(SELECT random()::real FROM generate_series(1, ${dimensions}) WHERE id = id)
    FROM generate_series(1, ${rows}) id;
    ANALYZE ${table}`)
}

/** Kysely on the database's pool, with its own dialect unless acorn's is asked for. */
export function kysely<DB = Tables>(
  { pool }: Pick<Database, 'pool'>,
  { acorn, plugins }: { acorn?: { extensionSchema?: string }; plugins?: KyselyPlugin[] } = {},
): Kysely<DB> {
  return new Kysely<DB>({
    dialect: acorn ? new AcornDialect({ pool, ...acorn }) : new PostgresDialect({ pool }),
    plugins,
  })
}

/** Each index of a table that is no primary key, as `name` or `name (invalid)`. */
export async function indexNames(database: Database, table = 'items'): Promise<string[]> {
  const rows = await database.rows(
    `SELECT relname || CASE WHEN indisvalid THEN '' ELSE ' (invalid)' END AS name
     FROM pg_index JOIN pg_class c ON c.oid = indexrelid WHERE indrelid = $1::regclass AND NOT indisprimary ORDER BY 1`,
    [table],
  )
  return rows.map((row) => row.name)
}

/** An open transaction that has written to `items`. A concurrent build waits for it, with its index invalid. */
export async function holdUpBuilds(database: Database): Promise<() => Promise<void>> {
  const writer = await database.connect()
  await writer.query('BEGIN; LOCK items IN ROW EXCLUSIVE MODE')
  return () => writer.end()
}

/** Cancels a concurrent build half-way, as a failed deploy does. */
export async function leaveInvalid(database: Database, statement: string): Promise<void> {
  const release = await holdUpBuilds(database)
  const builder = await database.connect()
  await builder.query("SET lock_timeout = '50ms'")
  const error = await builder.query(statement).catch((failure: { code: string }) => failure)
  await Promise.all([release(), builder.end()])
  if (!('code' in error) || error.code !== '55P03') throw new Error(`the build did not time out: ${error}`)
}
