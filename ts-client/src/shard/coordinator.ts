import { AcornError } from '../error.js'
import type { Relation } from '../schema/catalog/relations.js'
import { deriveName, formatName, quoteIdentifier, quoteLiteral, quoteName } from '../sql/names.js'
import { type Db, run, runOne } from '../sql/run.js'
import type { Blueprint } from './blueprint.js'
import type { Shard } from './shards.js'

interface Plan {
  table: Relation
  key: string
  shards: readonly Shard[]
  blueprint: Blueprint
  extensions: readonly string[]
  roles: readonly string[]
}

export interface Conversion {
  rows: number
  /** Where the table's former self is kept. Null when it was empty. */
  original: string | null
}

const SERVER_OPTIONS = {
  // A shard sees a cursor with no LIMIT: this makes it plan for the first rows.
  options: '-c cursor_tuple_fraction=0.0001',
  // A search takes at most LIMIT rows from a shard, rounded up to this.
  fetch_size: '20',
  batch_size: '500',
  connect_timeout: '10',
}

/** Replaces a table by one whose partitions are the shards, in the caller's transaction. */
export async function convertTable(trx: Db, plan: Plan): Promise<Conversion> {
  const { table, key, blueprint } = plan
  const name = quoteName(table)
  const original = { ...table, name: deriveName(table.name, 'unsharded') }
  await run(trx, `ALTER TABLE ${name} RENAME TO ${quoteIdentifier(original.name)}`)
  await run(
    trx,
    `CREATE TABLE ${name} (LIKE ${quoteName(original)} INCLUDING ALL EXCLUDING INDEXES EXCLUDING STATISTICS)
     PARTITION BY HASH (${quoteIdentifier(key)})`,
  )
  await carryOver(trx, original, name)
  for (const shard of plan.shards) await attachShard(trx, plan, shard)

  const columns = blueprint.writable.map(quoteIdentifier).join(', ')
  const copy = `INSERT INTO ${name} (${columns}) OVERRIDING SYSTEM VALUE SELECT ${columns} FROM ${quoteName(original)}`
  await run(trx, copy)
  const { before, after } = await runOne<{ before: number; after: number }>(
    trx,
    `SELECT (SELECT count(*) FROM ${quoteName(original)})::float8 AS before, (SELECT count(*) FROM ${name})::float8 AS after`,
  )
  if (before !== after) throw new AcornError(`the shards hold ${after} rows of ${before}`)
  // Statistics of an empty table would hide from the doctor that they are missing.
  if (before > 0) await run(trx, `ANALYZE ${name}`)

  // An index on a table of foreign partitions holds nothing. It records what each shard must have.
  for (const index of blueprint.acornIndexes) await run(trx, `DROP INDEX ${quoteName(index)}; ${index.definition}`)
  if (before === 0) await run(trx, `DROP TABLE ${quoteName(original)}`)
  return { rows: before, original: before === 0 ? null : formatName(original) }
}

async function attachShard(trx: Db, { table, shards, extensions, roles }: Plan, { position, address }: Shard) {
  const server = quoteIdentifier(deriveName(table.schema, table.name, 'shard', position))
  const partition = quoteName({ schema: table.schema, name: deriveName(table.name, 'shard', position) })
  // Only the operators of the listed extensions are sent to a shard.
  const options = { ...SERVER_OPTIONS, ...address.server, extensions: extensions.join(',') }
  await run(trx, `CREATE SERVER ${server} FOREIGN DATA WRAPPER postgres_fdw ${optionsClause(options)}`)
  for (const role of ['CURRENT_USER', ...roles.map(quoteIdentifier)]) {
    await run(trx, `CREATE USER MAPPING IF NOT EXISTS FOR ${role} SERVER ${server} ${optionsClause(address.login)}`)
  }
  await run(
    trx,
    `CREATE FOREIGN TABLE ${partition} PARTITION OF ${quoteName(table)}
     FOR VALUES WITH (MODULUS ${shards.length}, REMAINDER ${position})
     SERVER ${server} ${optionsClause({ schema_name: table.schema, table_name: table.name })}`,
  )
}

/** What LIKE leaves out: the owner, the privileges and the state of the sequences. */
async function carryOver(trx: Db, original: Relation, name: string): Promise<void> {
  const statements = await run<{ sql: string }>(
    trx,
    `SELECT 1 AS step, format('ALTER TABLE %s OWNER TO %s', $2::text, relowner::regrole) AS sql FROM pg_class WHERE oid = $1::oid
     UNION ALL
     SELECT 2, format('GRANT %s %s ON %s TO %s %s', privilege_type, columns, $2, coalesce(nullif(grantee, 0)::regrole::text, 'PUBLIC'),
       CASE WHEN is_grantable THEN 'WITH GRANT OPTION' END)
     FROM (SELECT relacl, '' FROM pg_class WHERE oid = $1
           UNION ALL SELECT attacl, format('(%I)', attname) FROM pg_attribute WHERE attrelid = $1 AND NOT attisdropped
          ) granted (acl, columns), aclexplode(acl)
     UNION ALL
     SELECT 3, CASE deptype
       WHEN 'a' THEN format('ALTER SEQUENCE %s OWNED BY %s.%I', objid::regclass, $2, attname)
       ELSE format('SELECT setval(pg_get_serial_sequence(%L, %L), last_value, is_called) FROM %s', $2, attname, objid::regclass) END
     FROM pg_depend JOIN pg_sequence ON seqrelid = objid JOIN pg_attribute ON (attrelid, attnum) = (refobjid, refobjsubid)
     WHERE classid = 'pg_class'::regclass AND refclassid = classid AND refobjid = $1 AND deptype IN ('a', 'i')
     ORDER BY step`,
    [original.oid, name],
  )
  for (const { sql } of statements) await run(trx, sql)
}

function optionsClause(options: Record<string, string | undefined>): string {
  const list = Object.entries(options).flatMap(([name, value]) =>
    value === undefined ? [] : [`${quoteIdentifier(name)} ${quoteLiteral(value)}`],
  )
  return list.length === 0 ? '' : `OPTIONS (${list.join(', ')})`
}
