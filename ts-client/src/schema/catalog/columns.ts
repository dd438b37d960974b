import { AcornError } from '../../error.js'
import { type QualifiedName, quoteName } from '../../sql/names.js'
import { type Db, run, runOne } from '../../sql/run.js'
import type { Relation } from './relations.js'

export interface Column {
  name: string
  /** With its modifier, as `vector(3)`. */
  type: string
  /** The name of the type, or of the one beneath a domain. */
  baseType: string
}

export function listColumns(db: Db, table: Relation): Promise<Column[]> {
  return run<Column>(
    db,
    `SELECT attname AS name, format_type(atttypid, atttypmod) AS type,
       coalesce(base.typname, t.typname) AS "baseType"
     FROM pg_attribute JOIN pg_type t ON t.oid = atttypid LEFT JOIN pg_type base ON base.oid = t.typbasetype
     WHERE attrelid = $1::oid AND attnum > 0 AND NOT attisdropped ORDER BY attnum`,
    [table.oid],
  )
}

/** The extension with which an acorn index takes each type, by `pg_type.typname`. */
export const EXTENSION_FOR_TYPE: ReadonlyMap<string, string> = new Map([
  ['_float4', 'acorn'],
  ['vector', 'acorn_vector'],
  ['halfvec', 'acorn_vector'],
])

export function isVectorColumn({ baseType }: Column): boolean {
  return EXTENSION_FOR_TYPE.has(baseType)
}

/** The table's one vector column, for commands that were not given its name. */
export async function soleVectorColumn(db: Db, table: Relation): Promise<string> {
  const names = (await listColumns(db, table)).filter(isVectorColumn).map((column) => column.name)
  if (names.length === 1) return names[0]!
  throw names.length === 0
    ? new AcornError(`table "${table.name}" has no real[], vector or halfvec column`)
    : new AcornError(`table "${table.name}" has several vector columns: ${names.join(', ')}`, {
        hint: 'Name one with --column.',
      })
}

export interface KeyType {
  oid: string
  /** As SQL, qualified where the `search_path` needs it. */
  sql: string
  /** `pg_type.typname`. */
  name: string
}

/** The type of a column or expression. COALESCE with an untyped NULL looks through domains. */
export function keyType(db: Db, table: Relation, key: string): Promise<KeyType> {
  return runOne<KeyType>(
    db,
    `SELECT oid::text, format_type(oid, NULL) AS sql, typname AS name FROM pg_type
     WHERE oid = pg_typeof(coalesce((SELECT ${key} FROM ${quoteName(table)} LIMIT 0), NULL)) AND $1`,
    // A parameter makes pg use the extended protocol, which takes one statement only.
    [true],
  )
}

/** Expressions on a table's columns in the server's own words, in which two spellings of one expression agree. */
export async function printExpressions(
  db: Db,
  table: QualifiedName,
  expressions: readonly string[],
): Promise<string[]> {
  if (expressions.length === 0) return []
  const { 'QUERY PLAN': json } = await runOne<{ 'QUERY PLAN': unknown }>(
    db,
    `EXPLAIN (VERBOSE, FORMAT JSON) SELECT ${expressions.join(', ')} FROM ${quoteName(table)} WHERE false AND $1`,
    [true],
  )
  const [{ Plan }] = (typeof json === 'string' ? JSON.parse(json) : json) as [{ Plan: { Output: string[] } }]
  return Plan.Output
}
