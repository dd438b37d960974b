import { AcornError } from '../error.js'
import { listColumns } from '../schema/catalog/columns.js'
import { type IndexSummary, listIndexes } from '../schema/catalog/indexes.js'
import type { Relation } from '../schema/catalog/relations.js'
import { quoteIdentifier, quoteName } from '../sql/names.js'
import { type Db, run } from '../sql/run.js'

/** What a table's copies on the shards are made from. */
export interface Blueprint {
  /** CREATE TABLE with the constraints, then each index that is not acorn's. */
  statements: string[]
  acornIndexes: IndexSummary[]
  /** The columns that an INSERT gives values to. */
  writable: string[]
}

/** Refuses a table that would lose a guarantee by being sharded. */
export async function requireShardable(db: Db, table: Relation, key: string): Promise<void> {
  if (table.kind !== 'r') {
    throw new AcornError(`"${table.name}" is ${table.kind === 'p' ? 'partitioned or sharded already' : 'not a table'}`)
  }
  if (!(await listColumns(db, table)).some(({ name }) => name === key)) {
    throw new AcornError(`table "${table.name}" has no column "${key}"`)
  }
  const obstacles = await run<{ obstacle: string }>(
    db,
    `SELECT format('the unique index %s does not hold the key', indexrelid::regclass) AS obstacle FROM pg_index
     WHERE indrelid = $1::oid AND indisunique AND NOT EXISTS (
       SELECT FROM pg_attribute WHERE attrelid = indrelid AND attname = $2 AND attnum = ANY (indkey[0:indnkeyatts - 1]))
     UNION ALL SELECT format('the constraint %I cannot span servers', conname) FROM pg_constraint
       WHERE contype IN ('f', 'x') AND $1 IN (conrelid, confrelid)
     UNION ALL SELECT DISTINCT format('%s depends on it', pg_describe_object(classid, objid, 0)) FROM pg_depend
       WHERE refclassid = 'pg_class'::regclass AND refobjid = $1
         AND classid = ANY ('{pg_rewrite,pg_proc,pg_policy,pg_publication_rel}'::regclass[])
     UNION ALL SELECT format('it has the trigger %I', tgname) FROM pg_trigger WHERE tgrelid = $1 AND NOT tgisinternal
     UNION ALL SELECT 'it has row-level security' FROM pg_class WHERE oid = $1 AND relrowsecurity
     UNION ALL (SELECT 'it inherits or is inherited' FROM pg_inherits WHERE $1 IN (inhrelid, inhparent) LIMIT 1)`,
    [table.oid, key],
  )
  if (obstacles.length > 0) {
    throw new AcornError(`cannot shard "${table.name}": ${obstacles.map(({ obstacle }) => obstacle).join('; ')}`, {
      hint: 'Add the key to each unique index. Views, triggers and policies can be dropped first and created again on the sharded table.',
    })
  }
}

/** `db` must have an empty `search_path`, so that every name comes out qualified. */
export async function readBlueprint(db: Db, table: Relation): Promise<Blueprint> {
  const columns = await run<{ name: string; sql: string; generated: boolean }>(
    db,
    // Defaults stay behind: the coordinator fills them in, from sequences that only it has.
    `SELECT attname AS name, attgenerated <> '' AS generated,
       concat_ws(' ', quote_ident(attname), format_type(atttypid, atttypmod),
         'COLLATE ' || nullif(attcollation, typcollation)::regcollation,
         CASE WHEN attnotnull THEN 'NOT NULL' END,
         CASE WHEN attgenerated <> '' THEN format('GENERATED ALWAYS AS (%s) %s', pg_get_expr(adbin, adrelid),
           CASE attgenerated WHEN 's' THEN 'STORED' ELSE 'VIRTUAL' END) END) AS sql
     FROM pg_attribute JOIN pg_type t ON t.oid = atttypid LEFT JOIN pg_attrdef ON (adrelid, adnum) = (attrelid, attnum)
     WHERE attrelid = $1::oid AND attnum > 0 AND NOT attisdropped ORDER BY attnum`,
    [table.oid],
  )
  const constraints = await run<{ name: string; sql: string }>(
    db,
    `SELECT conname AS name, pg_get_constraintdef(oid) AS sql FROM pg_constraint
     WHERE conrelid = $1::oid AND contype IN ('p', 'u', 'c') ORDER BY oid`,
    [table.oid],
  )
  const indexes = (await listIndexes(db, { accessMethods: null, table })).filter(
    (index) => index.valid && !constraints.some(({ name }) => name === index.name),
  )
  return {
    statements: [
      `CREATE TABLE ${quoteName(table)} (${columns.map(({ sql }) => sql).join(', ')})`,
      ...constraints.map(
        ({ name, sql }) => `ALTER TABLE ${quoteName(table)} ADD CONSTRAINT ${quoteIdentifier(name)} ${sql}`,
      ),
      ...indexes.filter((index) => index.accessMethod !== 'acorn').map((index) => index.definition),
    ],
    acornIndexes: indexes.filter((index) => index.accessMethod === 'acorn'),
    writable: columns.filter(({ generated }) => !generated).map(({ name }) => name),
  }
}
