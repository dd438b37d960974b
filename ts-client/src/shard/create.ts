import { AcornError, errorCode, errorMessage } from '../error.js'
import { listIndexes } from '../schema/catalog/indexes.js'
import { findRelation, type Relation, requireRelation } from '../schema/catalog/relations.js'
import { createExtension, createSchema, extensionSchemas, missingExtension } from '../schema/extension.js'
import { formatName, quoteLiteral, quoteName } from '../sql/names.js'
import { type Db, run, runOne } from '../sql/run.js'
import { columnName } from '../sql/text.js'
import { parseAddress } from './address.js'
import { type Blueprint, readBlueprint, requireShardable } from './blueprint.js'
import { type Conversion, convertTable } from './coordinator.js'
import { type Connect, describeShard, onEveryShard, openShard, type Shard, type ShardedTable } from './shards.js'

export interface ShardOptions {
  table: string
  /** The column whose hash picks a row's shard. The default is the one before the vector in the table's acorn indexes. */
  key?: string
  urls: readonly string[]
  /** Roles beside the current one that may use the shards' logins. */
  roles?: readonly string[]
  signal?: AbortSignal
  onStep?: (step: string) => void
}

/** Marks a shard's table until the coordinator uses it, so that a rerun after a crash may replace it. */
const UNFINISHED = 'acornctl shard create has not finished'

/** Spreads a table over other servers. When it fails, the coordinator and the shards are as they were. */
export async function shardTable(
  db: Db,
  options: ShardOptions,
  connect: Connect,
): Promise<ShardedTable & Conversion & { key: string }> {
  const { signal, onStep } = options
  // With no user in a URL, pg would take the operating system's and postgres_fdw the role's name.
  const { role } = await runOne<{ role: string }>(db, 'SELECT current_user AS role')
  const shards = options.urls.map((url, position) => openShard(parseAddress(url, position, role), position, connect))
  const table = await requireRelation(db, options.table)
  const key = options.key ?? (await partitionColumn(db, table))
  const extensions = await extensionSchemas(db)
  if (!extensions.has('acorn')) throw missingExtension('acorn')
  await requireDistinct(db, shards)

  const prepared: Shard[] = []
  const conversion = await db
    .transaction()
    .execute(async (trx) => {
      await run(trx, `LOCK TABLE ${quoteName(table)}`)
      await requireShardable(trx, await requireRelation(trx, table), key)
      await createExtension(trx, 'postgres_fdw')
      await run(trx, "SET LOCAL search_path = ''")
      const blueprint = await readBlueprint(trx, table)
      onStep?.('creating the tables')
      await onEveryShard(shards, async (shard) => {
        await shard.db.transaction().execute((remote) => prepareShard(remote, table, blueprint, extensions))
        prepared.push(shard)
      })
      signal?.throwIfAborted()
      onStep?.('copying the rows')
      const plan = { table, key, shards, blueprint, extensions: [...extensions.keys()], roles: options.roles ?? [] }
      return convertTable(trx, plan)
    })
    .catch(async (error: unknown) => {
      // A COMMIT whose answer was lost may have succeeded, so the coordinator is asked.
      const unchanged = await findRelation(db, table).then(
        (now) => now?.oid === table.oid,
        () => false,
      )
      if (unchanged) await Promise.allSettled(prepared.map((shard) => run(shard.db, `DROP TABLE ${quoteName(table)}`)))
      throw error
    })
  await onEveryShard(shards, (shard) => run(shard.db, `COMMENT ON TABLE ${quoteName(table)} IS NULL`))
  return { table: await requireRelation(db, table), shards, key, ...conversion }
}

/** Sharded by this column, a search for one of its values asks one server. */
async function partitionColumn(db: Db, table: Relation): Promise<string> {
  const indexes = await listIndexes(db, { table })
  const names = new Set(indexes.flatMap(({ partitionBy }) => columnName(partitionBy ?? '') ?? []))
  if (names.size === 1) return [...names][0]!
  const problem =
    names.size === 0
      ? `no acorn index of "${table.name}" has a column before the vector to shard by`
      : `the acorn indexes of "${table.name}" have different columns before the vector: ${[...names].join(', ')}`
  throw new AcornError(problem, { hint: 'Name the column with --key.' })
}

/** Two URLs can spell one database, whose rows would then all be returned twice. */
async function requireDistinct(db: Db, shards: readonly Shard[]): Promise<void> {
  const identify = async (server: Db) => {
    const sql = "SELECT extract(epoch FROM pg_postmaster_start_time()) || ' ' || current_database() AS id"
    return (await runOne<{ id: string }>(server, sql)).id
  }
  const seen = new Map([[await identify(db), 'the coordinator']])
  for (const [position, id] of (await onEveryShard(shards, (shard) => identify(shard.db))).entries()) {
    const name = describeShard(shards[position]!)
    if (seen.has(id)) throw new AcornError(`${name} is the same database as ${seen.get(id)}`)
    seen.set(id, name)
  }
}

async function prepareShard(db: Db, table: Relation, blueprint: Blueprint, extensions: ReadonlyMap<string, string>) {
  // postgres_fdw sends operators qualified by the coordinator's schemas.
  const present = await extensionSchemas(db)
  for (const [name, schema] of extensions) {
    if (!present.has(name)) await createExtension(db, name, schema)
    else if (present.get(name) !== schema) {
      throw new AcornError(`${name} is in schema ${present.get(name)} there, and in ${schema} on the coordinator`)
    }
  }
  await createSchema(db, table.schema)
  await removeUnfinished(db, table)
  for (const statement of blueprint.statements) {
    await run(db, statement).catch((cause: unknown) => {
      if (!['42704', '42883', '3F000'].includes(errorCode(cause) ?? '')) throw cause
      const hint = "Create the table's own types, functions and extensions on each shard first."
      throw new AcornError(errorMessage(cause), { cause, hint })
    })
  }
  await run(db, `COMMENT ON TABLE ${quoteName(table)} IS ${quoteLiteral(UNFINISHED)}`)
}

async function removeUnfinished(db: Db, table: Relation): Promise<void> {
  const existing = await findRelation(db, table)
  if (!existing) return
  const leftover = await run(
    db,
    `SELECT WHERE obj_description($1::oid, 'pg_class') = $2 AND NOT EXISTS (SELECT FROM ${quoteName(table)})`,
    [existing.oid, UNFINISHED],
  )
  if (leftover.length === 0) {
    throw new AcornError(`"${formatName(table)}" exists there already`, { hint: 'Drop it, or use another database.' })
  }
  await run(db, `DROP TABLE ${quoteName(table)}`)
}
