import { quoteIdentifier, quoteName } from '../sql/names.js'
import { type Db, type Handle, plain, run } from '../sql/run.js'
import type { BuildOptions } from './build-options.js'
import { type BuildSession, inBuildSession } from './build-session.js'
import { type IndexSummary, physicalIndexes, requireAcornIndex, tableOf } from './catalog/indexes.js'
import { refuseSharded, requireRelation } from './catalog/relations.js'
import { dropIndexIn, dropLeftovers } from './create.js'
import { definitionOf, formatOptions, type IndexOptions } from './definition.js'
import { acornFunction, requireUpdated } from './extension.js'
import { indexName } from './kysely-names.js'

export interface RebuildOptions extends BuildOptions {
  concurrently?: boolean
  /** Options to change first. */
  with?: IndexOptions
}

/**
 * ```ts
 * await rebuildAcornIndex(db, 'items_embedding_idx', { concurrently: true, with: { gamma: 24 } })
 * ```
 */
export async function rebuildAcornIndex<DB>(db: Handle<DB>, name: string, options: RebuildOptions = {}): Promise<void> {
  const bare = plain(db)
  const index = await requireAcornIndex(bare, indexName(db, name))
  const table = await requireRelation(bare, tableOf(index))
  await refuseSharded(bare, table, 'Use acornctl shard index rebuild.')
  const changes = formatOptions(options.with)
  const job = { table, index: index.name, concurrently: options.concurrently ?? false }
  await inBuildSession(bare, job, options, async (session) => {
    // Partition by partition, since ALTER INDEX and a REINDEX in a transaction refuse a partitioned index.
    for (const part of await physicalIndexes(session.db, index)) {
      await reindex(session, await requireAcornIndex(session.db, part), changes)
    }
  })
}

/** Does the work that inserts have deferred, as a vacuum would. It is for the index's owner. */
export async function maintainAcornIndex<DB>(db: Handle<DB>, name: string): Promise<void> {
  const bare = plain(db)
  const index = await requireAcornIndex(bare, indexName(db, name))
  await refuseSharded(bare, await requireRelation(bare, tableOf(index)), 'Run it with the URL of each shard.')
  await requireUpdated(bare, 'acorn_maintain')
  const maintain = await acornFunction(bare, 'acorn_maintain')
  for (const part of await physicalIndexes(bare, index)) {
    await run(bare, `SELECT ${maintain}($1::regclass)`, [quoteName(part)])
  }
}

async function reindex(session: BuildSession, index: IndexSummary, changes: string): Promise<void> {
  const { db, concurrently } = session
  const name = quoteName(index)
  const table = await requireRelation(db, tableOf(index))
  const clean = () => dropLeftovers(session, table, (other) => other.name !== index.name && isReindexLeftover(other))
  await clean()
  if (changes) await run(db, `alter index ${name} set (${changes})`)
  try {
    await session.build(`reindex index${concurrently ? ' concurrently' : ''} ${name}`)
  } catch (error) {
    // No transaction undoes the change, and options that cannot be built would also fail a restore.
    if (changes && concurrently) await restoreOptions(db, index).catch(() => {})
    await clean()
    throw error
  }
}

async function restoreOptions(db: Db, earlier: IndexSummary): Promise<void> {
  const names = Object.keys((await requireAcornIndex(db, earlier)).options).map(quoteIdentifier)
  const values = formatOptions(definitionOf(earlier).options)
  await run(db, `alter index ${quoteName(earlier)} reset (${names.join(', ')})${values && `, set (${values})`}`)
}

export async function dropIndex(db: Db, index: IndexSummary, { concurrently = false } = {}): Promise<void> {
  const job = { table: await requireRelation(db, tableOf(index)), index: index.name, concurrently }
  await refuseSharded(db, job.table, 'Use acornctl shard index drop.')
  await inBuildSession(db, job, {}, (session) => dropIndexIn(session, index))
}

/** REINDEX CONCURRENTLY gives these suffixes to the copy that it builds and the one that it retires. */
export function isReindexLeftover(index: IndexSummary): boolean {
  return !index.valid && /_cc(new|old)\d*$/.test(index.name)
}
