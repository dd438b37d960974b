import type { ClientBase } from 'pg'
import type { VectorLayout } from '../copy/vector-codecs.js'
import { quoteName } from './names.js'

/** A type with its domains resolved. Every enum has the name `enum`. */
export interface ColumnType {
  name: string
  /** As declared, since an array names its element's domain. */
  oid: number
  element?: ColumnType
}

export interface TableColumn {
  name: string
  type: ColumnType
  /** The type as SQL writes it. */
  declared: string
  notNull: boolean
  hasDefault: boolean
  vector: VectorLayout | undefined
  /** The length of this column's vectors, once known. */
  dimensions: number | undefined
}

export interface Table {
  /** The quoted name. */
  sql: string
  /** The name without schema or quotes, as the server's messages give it. */
  name: string
  columns: TableColumn[]
  /** Where row numbers start, for input that has no ids of its own. */
  nextId: number
  sessionIsUtc: boolean
}

/** Fetches rows as JSON text, which the application's own type parsers leave alone. */
export async function select<Row>(client: ClientBase, query: string, values: unknown[] = []): Promise<Row[]> {
  const text = `SELECT pg_catalog.row_to_json(q)::text AS row FROM (${query}) q`
  const { rows } = await client.query<{ row: string }>(text, values)
  return rows.map(({ row }) => JSON.parse(row) as Row)
}

async function describeType(client: ClientBase, oid: number): Promise<ColumnType> {
  const [type] = await select<{ name: string; base: number; element: number }>(
    client,
    `SELECT CASE typtype WHEN 'e' THEN 'enum' ELSE typname END AS name, typbasetype::int8 AS base,
            CASE typcategory WHEN 'A' THEN typelem::int8 ELSE 0 END AS element
     FROM pg_catalog.pg_type WHERE oid = $1`,
    [oid],
  )
  if (!type) throw new Error(`type ${oid} was dropped`)
  if (type.base) return { ...(await describeType(client, type.base)), oid }
  if (type.element) return { name: type.name, oid, element: await describeType(client, type.element) }
  return { name: type.name, oid }
}

function vectorLayout({ name }: ColumnType): VectorLayout | undefined {
  if (name === 'vector' || name === 'halfvec') return name
  return name === '_float4' ? 'real[]' : undefined
}

type Attribute = Pick<TableColumn, 'name' | 'declared' | 'notNull' | 'hasDefault'> & { oid: number; typmod: number }

export async function describeTable(client: ClientBase, sql: string): Promise<Table | undefined> {
  const [found] = await select<{ name: string; zone: string }>(
    client,
    `SELECT relname AS name, current_setting('TimeZone') AS zone
     FROM pg_catalog.pg_class WHERE oid = to_regclass($1)`,
    [sql],
  )
  if (!found) return undefined
  const attributes = await select<Attribute>(
    client,
    `SELECT attname AS name, atttypid::int8 AS oid, atttypmod AS typmod, attnotnull AS "notNull",
            format_type(atttypid, atttypmod) AS declared, atthasdef OR attidentity <> '' AS "hasDefault"
     FROM pg_catalog.pg_attribute
     WHERE attrelid = to_regclass($1) AND attnum > 0 AND NOT attisdropped ORDER BY attnum`,
    [sql],
  )
  const types = new Map<number, ColumnType>()
  const columns: TableColumn[] = []
  for (const { oid, typmod, ...attribute } of attributes) {
    const type = types.get(oid) ?? (await describeType(client, oid))
    types.set(oid, type)
    const vector = vectorLayout(type)
    columns.push({ ...attribute, type, vector, dimensions: vector && typmod > 0 ? typmod : undefined })
  }
  return { sql, name: found.name, columns, nextId: 0, sessionIsUtc: /^(?:Etc\/)?(?:UTC|GMT)$/.test(found.zone) }
}

/** Takes the length of `real[]` vectors from rows that are there, since the type declares none. */
export async function readDimensions(client: ClientBase, table: Table, column: TableColumn): Promise<void> {
  const [access] = await select<{ allowed: boolean }>(
    client,
    `SELECT has_column_privilege($1, $2, 'SELECT') AS allowed`,
    [table.sql, column.name],
  )
  if (!access?.allowed) return
  const name = quoteName(column.name)
  const [row] = await select<{ length: number }>(
    client,
    `SELECT cardinality(${name}) AS length FROM ${table.sql} WHERE cardinality(${name}) > 0 LIMIT 1`,
  )
  column.dimensions = row?.length
}

/** Row numbers go on after the highest id. Other writers wait, so that none takes the same ids. */
export async function readNextId(client: ClientBase, table: Table, column: string): Promise<void> {
  await client.query(`LOCK TABLE ${table.sql} IN SHARE ROW EXCLUSIVE MODE`)
  const [row] = await select<{ next: number }>(
    client,
    `SELECT coalesce(max(${quoteName(column)})::int8 + 1, 0) AS next FROM ${table.sql}`,
  )
  table.nextId = row?.next ?? 0
}
