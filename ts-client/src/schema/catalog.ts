import { AcornError } from '../error.js'
import { METRICS, type Metric } from '../query/metric.js'
import { formatName, parseName, type QualifiedName, quoteName } from '../sql/names.js'
import { splitOptions } from '../sql/options.js'
import { type Db, run, runOne } from '../sql/run.js'

export interface Relation extends Required<QualifiedName> {
  oid: string
  /** `pg_class.relkind`. */
  kind: string
}

export interface IndexSummary {
  schema: string
  name: string
  /** In the index's schema. */
  table: string
  accessMethod: string
  /** The indexed column or expression, as SQL. */
  key: string
  /** The indexed column, unless the key is an expression. */
  column: string | null
  operatorClass: string
  /** Null for an operator class that is not one of the four distances. */
  metric: Metric | null
  include: string[]
  /** The WITH clause, under the options' SQL names. */
  options: Record<string, string>
  /** The WHERE clause of a partial index. */
  predicate: string | null
  /** The tablespace, unless it is the database's own. */
  tablespace: string | null
  valid: boolean
  partitioned: boolean
  /** Summed over the partitions, as `scans` is. */
  bytes: number
  scans: number
  /** The CREATE INDEX statement. */
  definition: string
}

export interface Column {
  name: string
  /** With its modifier, as `vector(3)`. */
  type: string
  /** The name of the type, or of the one beneath a domain. */
  baseType: string
}

const RELATION = `SELECT c.oid::text, n.nspname AS schema, c.relname AS name, c.relkind::text AS kind
  FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace`

export async function findRelation(db: Db, name: string | QualifiedName): Promise<Relation | undefined> {
  const [relation] = await run<Relation>(db, `${RELATION} WHERE c.oid = to_regclass($1)`, [quoteName(name)])
  return relation
}

export async function requireRelation(db: Db, name: string | QualifiedName, noun = 'table'): Promise<Relation> {
  const relation = await findRelation(db, name)
  if (relation) return relation
  const wanted = typeof name === 'string' ? parseName(name) : name
  const [near] = await run<Relation>(db, `${RELATION} WHERE lower(c.relname) = lower($1) LIMIT 1`, [wanted.name])
  throw new AcornError(`${noun} "${formatName(wanted)}" does not exist`, {
    hint: near && `Did you mean ${formatName(near)}?`,
  })
}

/** The partitions that hold the rows, at any depth. */
export function leafPartitions(db: Db, table: Relation): Promise<Relation[]> {
  return run<Relation>(
    db,
    `${RELATION} JOIN pg_partition_tree($1::oid) tree ON tree.relid = c.oid WHERE tree.isleaf ORDER BY c.oid`,
    [table.oid],
  )
}

/** Refuses a table all of whose rows are in foreign tables. */
export async function refuseSharded(db: Db, table: Relation, hint: string): Promise<void> {
  const parts = table.kind === 'p' ? await leafPartitions(db, table) : [table]
  if (parts.length > 0 && parts.every((part) => part.kind === 'f')) {
    throw new AcornError(`the rows of "${table.name}" live on other servers`, { hint })
  }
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

export interface IndexFilter {
  /** The default is acorn alone; null is every method. */
  accessMethods?: readonly string[] | null
  table?: Relation
  index?: Relation
}

/** An index that is a partition of another is listed only when it or its own table is asked for. */
export async function listIndexes(db: Db, filter: IndexFilter = {}): Promise<IndexSummary[]> {
  const { accessMethods = ['acorn'], table, index } = filter
  const rows = await run<Omit<IndexSummary, 'metric' | 'options'> & { options: string[] }>(
    db,
    `SELECT n.nspname AS schema, c.relname AS name, t.relname AS table, am.amname AS "accessMethod",
       pg_get_indexdef(c.oid, 1, false) AS key, opcname AS "operatorClass",
       (SELECT attname FROM pg_attribute WHERE attrelid = t.oid AND attnum = indkey[0]) AS column,
       ARRAY(SELECT attname::text FROM generate_series(indnkeyatts, indnatts - 1) place
             JOIN pg_attribute ON attrelid = t.oid AND attnum = indkey[place] ORDER BY place) AS include,
       coalesce(c.reloptions, '{}') AS options, pg_get_expr(indpred, indrelid) AS predicate,
       (SELECT spcname FROM pg_tablespace s WHERE s.oid = c.reltablespace) AS tablespace,
       indisvalid AS valid, c.relkind = 'I' AS partitioned, parts.bytes, parts.scans,
       pg_get_indexdef(c.oid) AS definition
     FROM pg_index
       JOIN pg_class c ON c.oid = indexrelid JOIN pg_class t ON t.oid = indrelid
       JOIN pg_namespace n ON n.oid = c.relnamespace
       JOIN pg_am am ON am.oid = c.relam JOIN pg_opclass opc ON opc.oid = indclass[0]
       CROSS JOIN LATERAL (
         SELECT coalesce(sum(pg_relation_size(part)), 0)::float8 AS bytes, sum(pg_stat_get_numscans(part))::float8 AS scans
         FROM (SELECT c.oid UNION SELECT relid::oid FROM pg_partition_tree(c.oid)) tree (part)) parts
     WHERE ($1::text[] IS NULL OR am.amname = ANY ($1)) AND NOT pg_is_other_temp_schema(n.oid)
       AND ($2::oid IS NULL OR t.oid = $2) AND ($3::oid IS NULL OR c.oid = $3)
       AND (NOT c.relispartition OR $2 IS NOT NULL OR $3 IS NOT NULL)
     ORDER BY n.nspname, t.relname, c.relname`,
    [accessMethods, table?.oid, index?.oid],
  )
  return rows.map((row) => ({
    ...row,
    metric: METRICS.find((metric) => row.operatorClass.endsWith(`_${metric}_ops`)) ?? null,
    options: splitOptions(row.options),
  }))
}

/** Finds an acorn index by name, and says so when the name belongs to something else. */
export async function requireAcornIndex(db: Db, name: string | QualifiedName): Promise<IndexSummary> {
  const index = await requireRelation(db, name, 'index')
  const [summary] = await listIndexes(db, { index })
  if (!summary) throw new AcornError(`"${index.name}" is not an acorn index`)
  return summary
}

export function tableOf(index: IndexSummary): Required<QualifiedName> {
  return { schema: index.schema, name: index.table }
}
