import { CompiledQuery, type ControlledTransaction, type Kysely, type Transaction } from 'kysely'

/** The subclasses are named because TypeScript cannot infer `DB` through them. */
export type Handle<DB> = Kysely<DB> | Transaction<DB> | ControlledTransaction<DB, string[]>

/** A handle whose table types do not matter. */
export type Db = Kysely<unknown>

/** Drops the table types, and the plugins, which would rename the columns of our own queries. */
export function plain<DB>(db: Handle<DB>): Db {
  return db.withoutPlugins() as Db
}

export async function run<Row = unknown>(db: Db, text: string, values: readonly unknown[] = []): Promise<Row[]> {
  const result = await db.executeQuery<Row>(CompiledQuery.raw(text, [...values]))
  return result.rows
}

/** Runs a query that always gives one row. */
export async function runOne<Row>(db: Db, text: string, values: readonly unknown[] = []): Promise<Row> {
  const [row] = await run<Row>(db, text, values)
  if (row === undefined) throw new Error(`no row from ${text}`)
  return row
}
