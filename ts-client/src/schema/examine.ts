import { AcornError } from '../error.js'
import { type QualifiedName, quoteName } from '../sql/names.js'
import { type Db, type Handle, plain, run, runOne } from '../sql/run.js'
import { type IndexSummary, listIndexes, physicalIndexes, requireAcornIndex, tableOf } from './catalog/indexes.js'
import { refuseSharded, requireRelation } from './catalog/relations.js'
import { acornFunction } from './extension.js'
import { indexName, tableName } from './kysely-names.js'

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
  /** Rows that await `acorn_maintain` or a vacuum. Absent until the extension is at 0.2.0. */
  pendingRows?: number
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
