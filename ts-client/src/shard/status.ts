import { errorMessage } from '../error.js'
import { listIndexes } from '../schema/catalog/indexes.js'
import { requireRelation } from '../schema/catalog/relations.js'
import { acornFunction } from '../schema/extension.js'
import { quoteName } from '../sql/names.js'
import { type Db, runOne } from '../sql/run.js'
import { describeAddress } from './address.js'
import type { Shard, ShardedTable } from './shards.js'

export interface ShardStatus {
  shard: number
  address: string
  /** Why the shard could not be read. The fields below are then absent. */
  error?: string
  version?: string
  /** As of the shard's last ANALYZE or VACUUM. */
  estimatedRows?: number
  tableBytes?: number
  /** Whether the shard has outgrown the coordinator's statistics, which autovacuum never renews. */
  staleStatistics?: boolean
  indexes?: { name: string; state: 'valid' | 'invalid' | 'missing'; bytes: number }[]
}

export async function shardStatus(db: Db, { table, shards }: ShardedTable): Promise<ShardStatus[]> {
  const recorded = await listIndexes(db, { table })
  const read = async (shard: Shard) => {
    const present = await listIndexes(shard.db, { table: await requireRelation(shard.db, table) })
    const figures = await runOne<{ version: string; estimatedRows: number; tableBytes: number }>(
      shard.db,
      `SELECT ${await acornFunction(shard.db, 'acorn_version')}() AS version, greatest(reltuples, 0)::float8 AS "estimatedRows",
         pg_table_size(oid)::float8 AS "tableBytes" FROM pg_class WHERE oid = $1::regclass`,
      [quoteName(table)],
    )
    const indexes = recorded.map(({ name }) => {
      const index = present.find((candidate) => candidate.name === name)
      return { name, state: !index ? 'missing' : index.valid ? 'valid' : 'invalid', bytes: index?.bytes ?? 0 } as const
    })
    return { ...figures, staleStatistics: figures.estimatedRows > 2 * (shard.plannedRows ?? 0), indexes }
  }
  return Promise.all(
    shards.map(async (shard) => ({
      shard: shard.position,
      address: describeAddress(shard.address),
      ...(await read(shard).catch((error: unknown) => ({ error: errorMessage(error) }))),
    })),
  )
}
