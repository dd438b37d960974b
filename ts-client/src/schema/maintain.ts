import { AcornError } from '../error.js'
import { type QualifiedName, quoteIdentifier, quoteName } from '../sql/names.js'
import { type Db, type Handle, plain, run, runOne } from '../sql/run.js'
import { type BuildOptions, type BuildSession, inBuildSession } from './build-session.js'
import {
  type IndexSummary,
  leafPartitions,
  listIndexes,
  type Relation,
  refuseSharded,
  requireAcornIndex,
  requireRelation,
  tableOf,
} from './catalog.js'
import { dropIndexIn, dropLeftovers } from './create.js'
import { definitionOf, formatOptions, type IndexOptions } from './definition.js'
import { acornFunction } from './extension.js'
import { indexName, tableName } from './kysely-names.js'

export interface RebuildOptions extends BuildOptions {
  concurrently?: boolean
  /** Options to change first. */
  with?: IndexOptions
}

/** A row of `acorn_index_info`. */
export interface IndexInfo {
  formatVersion: number
  metric: string
  dimensions: number | null
  m: number
  gamma: number
  mBeta: number
  efConstruction: number
  backbone: number
  liveNodes: number
  deadNodes: number
  freeNodes: number
  unrankedRows: number
  cells: number
  levels: number
  meanDegree: number
  codeBytes: number
  neighborBytes: number
  rowBytes: number
  columnBytes: number
  otherBytes: number
  totalBytes: number
}

/** The acorn indexes of the database, or of one table. */
export async function listAcornIndexes<DB>(
  db: Handle<DB>,
  { table }: { table?: string } = {},
): Promise<IndexSummary[]> {
  const relation = table === undefined ? undefined : await requireRelation(plain(db), tableName(db, table))
  return listIndexes(plain(db), { table: relation })
}

/** Node counts and sizes of one index. A partitioned index has none of its own: name a partition's. */
export async function acornIndexInfo<DB>(db: Handle<DB>, name: string): Promise<IndexInfo> {
  return indexInfo(plain(db), await requireAcornIndex(plain(db), indexName(db, name)))
}

export async function indexInfo(db: Db, index: QualifiedName): Promise<IndexInfo> {
  const { json } = await runOne<{ json: string }>(
    db,
    `SELECT to_json(info)::text AS json FROM ${await acornFunction(db, 'acorn_index_info')}($1::regclass) info`,
    [quoteName(index)],
  )
  const camelCase = (key: string) => key.replace(/_(.)/g, (_, letter: string) => letter.toUpperCase())
  const entries = Object.entries(JSON.parse(json)).map(([key, value]) => [camelCase(key), value])
  return Object.fromEntries(entries)
}

/** Verifies an index, and throws the server's error if it is damaged. `heapAllIndexed` also looks for every row in it. */
export async function checkAcornIndex<DB>(
  db: Handle<DB>,
  name: string,
  { heapAllIndexed = false } = {},
): Promise<void> {
  const bare = plain(db)
  const index = await requireAcornIndex(bare, indexName(db, name))
  if (!index.valid) throw new AcornError(`index "${index.name}" is invalid`, { hint: 'Rebuild it.' })
  await refuseSharded(bare, await requireRelation(bare, tableOf(index)), 'Use acornctl shard index check.')
  const check = await acornFunction(bare, 'acorn_check')
  for (const part of await physicalIndexes(bare, index)) {
    await run(bare, `SELECT ${check}($1::regclass, $2)`, [quoteName(part), heapAllIndexed])
  }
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

/** The index itself, or the partitions of a partitioned one. */
export async function physicalIndexes(db: Db, index: IndexSummary): Promise<Relation[]> {
  const relation = await requireRelation(db, index, 'index')
  return index.partitioned ? leafPartitions(db, relation) : [relation]
}
