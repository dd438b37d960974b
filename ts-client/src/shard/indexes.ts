import { AcornError } from '../error.js'
import type { BuildOptions } from '../schema/build-options.js'
import { type IndexSummary, listIndexes } from '../schema/catalog/indexes.js'
import { requireDefinition } from '../schema/compare.js'
import { type CreateResult, createIndex } from '../schema/create.js'
import { createIndexSql, definitionOf, findOperatorClass, type IndexDefinition } from '../schema/definition.js'
import { dropAcornIndex } from '../schema/drop-builder.js'
import { checkAcornIndex } from '../schema/examine.js'
import { type RebuildOptions, rebuildAcornIndex } from '../schema/maintain.js'
import type { BuildProgress } from '../schema/progress.js'
import { formatName, quoteName } from '../sql/names.js'
import { type Db, run } from '../sql/run.js'
import { onEveryShard, type Shard, type ShardedTable } from './shards.js'

// The coordinator's partitioned indexes are the record of what every shard must have.

export interface ShardBuildOptions extends Omit<BuildOptions, 'onProgress'> {
  concurrently?: boolean
  onProgress?: (position: number, progress: BuildProgress) => void
}

export interface SyncResult extends CreateResult {
  index: string
  shard: number
}

export async function createShardIndex(
  db: Db,
  sharded: ShardedTable,
  definition: IndexDefinition,
  options: ShardBuildOptions & { ifNotExists?: boolean },
): Promise<SyncResult[]> {
  const { table } = sharded
  await requireReachable(sharded)
  const recorded = (await listIndexes(db, { table })).find(({ name }) => name === definition.name)
  if (recorded && options.ifNotExists) await requireDefinition(db, recorded, definition)
  else await run(db, createIndexSql({ ...definition, table }, await findOperatorClass(db, table, definition)))
  return syncShardIndexes(db, sharded, options, definition.name).catch((error: Error) => {
    const hint = 'Finish it with acornctl shard index sync, or give it up with acornctl shard index drop.'
    throw new AcornError(error.message, { cause: error, hint })
  })
}

/** Builds the recorded indexes, or the one named, on each shard where they are missing or invalid. */
export async function syncShardIndexes(
  db: Db,
  { table, shards }: ShardedTable,
  options: ShardBuildOptions,
  only?: string,
): Promise<SyncResult[]> {
  const indexes = await db.transaction().execute(async (trx) => {
    // A shard's search_path may differ, so types and functions must come out qualified.
    await run(trx, "SET LOCAL search_path = ''")
    return (await listIndexes(trx, { table })).filter(({ name }) => name === (only ?? name))
  })
  const results = await onEveryShard(shards, async (shard) => {
    await run(shard.db, `ANALYZE ${quoteName(table)}`)
    const built: SyncResult[] = []
    for (const index of indexes) {
      const { outcome } = await createIndex(shard.db, definitionOf(index), {
        ...forShard(options, shard),
        ifNotExists: true,
      })
      built.push({ index: index.name, shard: shard.position, outcome })
    }
    return built
  })
  return results.flat()
}

export async function rebuildShardIndex(
  db: Db,
  sharded: ShardedTable,
  index: IndexSummary,
  options: ShardBuildOptions & Pick<RebuildOptions, 'with'>,
): Promise<void> {
  await requireReachable(sharded)
  const definition = definitionOf(index)
  const changed = { ...definition, options: { ...definition.options, ...options.with } }
  // ALTER INDEX refuses a partitioned index. Recording first has the server check the options.
  await db.transaction().execute(async (trx) => {
    await run(trx, `DROP INDEX ${quoteName(index)}`)
    await run(trx, createIndexSql(changed, await findOperatorClass(trx, sharded.table, changed)))
  })
  await onEveryShard(sharded.shards, (shard) =>
    rebuildAcornIndex(shard.db, formatName(index), forShard(options, shard)),
  )
}

/** The record goes last, so that a rerun finishes a drop that failed on some shard. */
export async function dropShardIndex(db: Db, sharded: ShardedTable, index: IndexSummary): Promise<void> {
  await requireReachable(sharded)
  await onEveryShard(sharded.shards, (shard) =>
    dropAcornIndex(shard.db, formatName(index)).ifExists().concurrently().execute(),
  )
  await run(db, `DROP INDEX ${quoteName(index)}`)
}

export async function checkShardIndex({ shards }: ShardedTable, index: IndexSummary, heapAllIndexed: boolean) {
  await onEveryShard(shards, (shard) => checkAcornIndex(shard.db, formatName(index), { heapAllIndexed }))
}

/** A change starts only when it can reach every shard. */
async function requireReachable({ shards }: ShardedTable): Promise<void> {
  await onEveryShard(shards, (shard) => run(shard.db, 'SELECT'))
}

function forShard<Options extends ShardBuildOptions>({ onProgress, ...options }: Options, { position }: Shard) {
  return { ...options, onProgress: onProgress && ((progress: BuildProgress) => onProgress(position, progress)) }
}
