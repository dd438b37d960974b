import { AcornError, errorMessage } from '../error.js'
import { type Relation, requireRelation } from '../schema/catalog/relations.js'
import { formatName } from '../sql/names.js'
import { splitOptions } from '../sql/options.js'
import { type Db, run } from '../sql/run.js'
import { shellCommand } from '../text/shell.js'
import { type Address, addressUrl, describeAddress } from './address.js'

/** Opens a lazy connection, which the caller closes when the command ends. */
export type Connect = (url: string) => Db

export interface Shard {
  /** From 0: the remainder of its partition. */
  position: number
  address: Address
  db: Db
  /** How many rows the coordinator's statistics give it. */
  plannedRows?: number
}

export interface ShardedTable {
  /** The partitioned table on the coordinator. Each shard has a table of the same name. */
  table: Relation
  shards: Shard[]
}

export function openShard(address: Address, position: number, connect: Connect): Shard {
  return { position, address, db: connect(addressUrl(address)) }
}

/** Finds the shards in the coordinator's catalog, with the login that the current role has for each. */
export async function openShardedTable(db: Db, name: string, connect: Connect): Promise<ShardedTable> {
  const table = await requireRelation(db, name)
  const rows = await run<{ server: string[] | null; login: string[] | null; plannedRows: number }>(
    db,
    `SELECT srvoptions AS server, greatest(reltuples, 0)::float8 AS "plannedRows",
       (SELECT umoptions FROM pg_user_mappings WHERE srvid = s.oid AND usename IN (current_user, 'public')
        ORDER BY umuser DESC LIMIT 1) AS login
     FROM pg_inherits JOIN pg_foreign_table ON ftrelid = inhrelid JOIN pg_foreign_server s ON s.oid = ftserver
       JOIN pg_class c ON c.oid = ftrelid
     WHERE inhparent = $1::oid
     ORDER BY substring(pg_get_expr(relpartbound, c.oid) FROM 'remainder (\\d+)')::int, c.oid`,
    [table.oid],
  )
  if (rows.length === 0) {
    throw new AcornError(`table "${table.name}" is not sharded`, {
      hint: `Shard it with: ${shellCommand('acornctl shard create --table', formatName(table))} --key COLUMN URL...`,
    })
  }
  const shards = rows.map(({ server, login, plannedRows }, position) => ({
    ...openShard({ server: splitOptions(server ?? []), login: splitOptions(login ?? []) }, position, connect),
    plannedRows,
  }))
  return { table, shards }
}

/** Runs `work` on all shards at once and waits for all. An error names each shard that failed. */
export async function onEveryShard<T>(shards: readonly Shard[], work: (shard: Shard) => Promise<T>): Promise<T[]> {
  const outcomes = await Promise.allSettled(shards.map(work))
  const failures = outcomes.flatMap((outcome, at) =>
    outcome.status === 'rejected' ? [{ shard: shards[at]!, cause: outcome.reason as { hint?: string } }] : [],
  )
  if (failures.length > 0) {
    const { cause } = failures[0]!
    const message = failures.map(({ shard, cause }) => `${describeShard(shard)}: ${errorMessage(cause)}`).join('; ')
    throw new AcornError(message, { cause, hint: cause.hint })
  }
  return outcomes.map((outcome) => (outcome as PromiseFulfilledResult<T>).value)
}

export function describeShard({ position, address }: Shard): string {
  return `shard ${position} (${describeAddress(address)})`
}
