import { AcornError } from '../../error.js'
import { METRICS, type Metric } from '../../query/metric.js'
import type { QualifiedName } from '../../sql/names.js'
import { splitOptions } from '../../sql/options.js'
import { type Db, run } from '../../sql/run.js'
import { columnName } from '../../sql/text.js'
import { leafPartitions, type Relation, requireRelation } from './relations.js'

export interface IndexSummary {
  schema: string
  name: string
  /** In the index's schema. */
  table: string
  accessMethod: string
  /** The vector column or expression, as SQL. */
  key: string
  /** The vector column, unless the key is an expression. */
  column: string | null
  operatorClass: string
  /** Null for an operator class that is not one of the four distances. */
  metric: Metric | null
  /** The column before the vector, as SQL. */
  partitionBy: string | null
  /** The columns and expressions after the vector, as SQL. */
  filterBy: string[]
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
       pg_get_indexdef(c.oid, vector.at + 1, false) AS key, opcname AS "operatorClass",
       (SELECT attname FROM pg_attribute WHERE attrelid = t.oid AND attnum = indkey[vector.at]) AS column,
       CASE WHEN vector.at > 0 THEN pg_get_indexdef(c.oid, 1, false) END AS "partitionBy",
       ARRAY(SELECT pg_get_indexdef(c.oid, place, false) FROM generate_series(vector.at + 2, indnkeyatts) place
             ORDER BY place) AS "filterBy",
       ARRAY(SELECT attname::text FROM generate_series(indnkeyatts, indnatts - 1) place
             JOIN pg_attribute ON attrelid = t.oid AND attnum = indkey[place] ORDER BY place) AS include,
       coalesce(c.reloptions, '{}') AS options, pg_get_expr(indpred, indrelid) AS predicate,
       (SELECT spcname FROM pg_tablespace s WHERE s.oid = c.reltablespace) AS tablespace,
       indisvalid AS valid, c.relkind = 'I' AS partitioned, parts.bytes, parts.scans,
       pg_get_indexdef(c.oid) AS definition
     FROM pg_index
       JOIN pg_class c ON c.oid = indexrelid JOIN pg_class t ON t.oid = indrelid
       JOIN pg_namespace n ON n.oid = c.relnamespace
       JOIN pg_am am ON am.oid = c.relam
       -- The vector is the first key that can order by a distance.
       CROSS JOIN LATERAL (
         SELECT coalesce(min(place), 0) FROM generate_series(0, indnkeyatts - 1) place
           JOIN pg_opclass o ON o.oid = indclass[place] JOIN pg_amop ON amopfamily = o.opcfamily AND amoppurpose = 'o'
       ) vector (at)
       JOIN pg_opclass opc ON opc.oid = indclass[vector.at]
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

/** What an index stores beside the vector: columns by their names, and expressions as the server prints them. */
export function storedTerms({ partitionBy, filterBy, include }: IndexSummary): string[] {
  const keys = partitionBy === null ? filterBy : [partitionBy, ...filterBy]
  return [...keys.map((sql) => columnName(sql) ?? sql), ...include]
}

export function tableOf(index: IndexSummary): Required<QualifiedName> {
  return { schema: index.schema, name: index.table }
}

/** The index itself, or the partitions of a partitioned one. */
export async function physicalIndexes(db: Db, index: IndexSummary): Promise<Relation[]> {
  const relation = await requireRelation(db, index, 'index')
  return index.partitioned ? leafPartitions(db, relation) : [relation]
}
