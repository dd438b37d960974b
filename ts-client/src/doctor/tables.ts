import { formatName, type QualifiedName, quoteName } from '../sql/names.js'
import { type Db, run } from '../sql/run.js'
import { formatCount } from '../text/format.js'
import { shellCommand } from '../text/shell.js'
import type { Finding } from './finding.js'

/** Twice the shares at which autovacuum acts by default, so that a finding means that it has not. */
const MAX_CHANGED = 0.2
const MAX_DEAD = 0.4
const FEW_ROWS = 100

/** Below this, a scan of the whole table takes a few milliseconds. */
const WORTH_AN_INDEX = 10_000

interface TableState extends Required<QualifiedName> {
  foreign: boolean
  hasStatistics: boolean
  rows: number
  changed: number
  /** Whether `changed` counts every write that the table ever had, although it has been analyzed. */
  countedLate: boolean
  dead: number
}

/** The tables and partitions under an acorn index: the planner picks the strategy from their statistics. */
export async function checkStatistics(db: Db): Promise<Finding[]> {
  const tables = await run<TableState>(
    db,
    `SELECT DISTINCT nspname AS schema, t.relname AS name, t.relkind = 'f' AS foreign,
       greatest(t.reltuples, 0)::float8 AS rows, pg_stat_get_mod_since_analyze(t.oid)::float8 AS changed,
       pg_stat_get_dead_tuples(t.oid)::float8 AS dead, pg_stat_get_analyze_count(t.oid) > 0
         AND pg_stat_get_mod_since_analyze(t.oid) = pg_stat_get_tuples_inserted(t.oid)
           + pg_stat_get_tuples_updated(t.oid) + pg_stat_get_tuples_deleted(t.oid) AS "countedLate",
       -- pg_stats hides what the role may not read.
       NOT has_table_privilege(t.oid, 'SELECT') OR row_security_active(t.oid) OR (t.relkind = 'f' AND t.reltuples >= 0)
         OR EXISTS (SELECT FROM pg_stats WHERE schemaname = nspname AND tablename = t.relname) AS "hasStatistics"
     FROM pg_index JOIN pg_class i ON i.oid = indexrelid JOIN pg_am am ON am.oid = i.relam
       CROSS JOIN LATERAL (SELECT indrelid UNION SELECT relid::oid FROM pg_partition_tree(indrelid)) tree (part)
       JOIN pg_class t ON t.oid = part JOIN pg_namespace n ON n.oid = t.relnamespace
     WHERE amname = 'acorn' AND t.relkind <> 'p' AND t.relpersistence <> 't'
     ORDER BY 1, 2`,
  )
  return tables.flatMap((table): Finding[] => {
    const { rows, changed, dead } = table
    const name = formatName(table)
    const stale = { level: 'warning', check: 'stale-statistics', fix: `ANALYZE ${quoteName(table)};` } as const
    if (dead > rows * MAX_DEAD + FEW_ROWS) {
      const problem = `table ${name} has ${formatCount(dead)} dead rows, which searches must visit and discard`
      return [{ level: 'warning', check: 'dead-rows', problem, fix: `VACUUM (ANALYZE) ${quoteName(table)};` }]
    }
    if (!table.hasStatistics && (table.foreign || rows + changed > FEW_ROWS)) {
      return [{ ...stale, problem: `table ${name} has no statistics, so the planner guesses how many rows match` }]
    }
    // A session that loads and then analyzes at once reports its rows only afterwards, as changes.
    if (!table.countedLate && changed > rows * MAX_CHANGED + FEW_ROWS) {
      return [
        { ...stale, problem: `${formatCount(changed)} rows of table ${name} have changed since its last ANALYZE` },
      ]
    }
    return []
  })
}

interface Coverage extends Required<QualifiedName> {
  column: string
  /** The names of the column's indexes of each kind. */
  pgvector: string[]
  acorn: string[]
}

/** Vector columns that have a pgvector index, and those of large tables that have no vector index. */
export async function checkCoverage(db: Db): Promise<Finding[]> {
  const columns = await run<Coverage>(
    db,
    `SELECT nspname AS schema, t.relname AS name, attname AS column, pgvector, acorn
     FROM pg_class t JOIN pg_namespace n ON n.oid = t.relnamespace
       JOIN pg_attribute a ON attrelid = t.oid AND NOT attisdropped JOIN pg_type type ON type.oid = atttypid
       CROSS JOIN LATERAL (
         SELECT count(*) AS indexes,
           coalesce(array_agg(name ORDER BY name) FILTER (WHERE amname <> 'acorn' AND replaceable), '{}') AS pgvector,
           coalesce(array_agg(name ORDER BY name) FILTER (WHERE amname = 'acorn'), '{}') AS acorn
         FROM (
           SELECT i.relname::text AS name, amname, opcname ~ '^(vector|halfvec)_' AS replaceable
           FROM pg_index JOIN pg_class i ON i.oid = indexrelid JOIN pg_am am ON am.oid = i.relam
             JOIN pg_opclass opc ON opc.oid = indclass[0]
           WHERE indrelid = t.oid AND amname IN ('acorn', 'hnsw', 'ivfflat') AND EXISTS (
             SELECT FROM pg_depend WHERE (classid, objid, refclassid, refobjid, refobjsubid)
               = ('pg_class'::regclass, i.oid, 'pg_class'::regclass, t.oid, attnum))) each) indexed
     WHERE t.relkind IN ('r', 'p', 'm') AND NOT t.relispartition AND t.relpersistence <> 't'
       AND nspname <> 'pg_catalog' AND typname IN ('_float4', 'vector', 'halfvec')
       AND (t.reltuples >= $1 AND indexes = 0 OR pgvector <> '{}')
     ORDER BY 1, 2, 3`,
    [WORTH_AN_INDEX],
  )
  return columns.map(({ column, pgvector, acorn, ...table }): Finding => {
    const name = formatName(table)
    if (pgvector.length === 0) {
      const fix = shellCommand('acornctl index create --table', name, '--column', column)
      return { level: 'note', check: 'no-index', problem: `${name}.${column} has no vector index`, fix }
    }
    const subject = `${name}.${column} has the pgvector index ${pgvector.join(', ')}`
    const move = shellCommand('acornctl migrate from-pgvector --table', name)
    if (acorn.length === 0) {
      const problem = `${subject}, which can return too few rows under a filter`
      return { level: 'note', check: 'pgvector-index', problem, fix: move }
    }
    const problem = `${subject} beside the acorn index ${acorn.join(', ')}: writes pay for both, and a search that takes pgvector's can return too few rows`
    return { level: 'warning', check: 'pgvector-index', problem, fix: `${move} --drop-old` }
  })
}
