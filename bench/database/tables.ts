import { loadRows } from '../../ts-client/src/load/load-rows.js'
import { vectorAt } from '../data/vecs.js'
import { log } from '../log.js'
import type { Column, DataSet } from '../workload/data-set.js'
import { recollect, store } from './memory.js'
import type { Session } from './session.js'

/** Up to here a vector fits a heap page beside the other columns. TOAST would slow exact plans. */
const MAX_INLINE_DIMENSIONS = 1600

const METHODS: Record<Column['index'], (column: string) => string> = {
  btree: (column) => `btree (${column})`,
  gin: (column) => `gin (${column})`,
  trigram: (column) => `gin (${column} gin_trgm_ops)`,
}

const columnsOf = ({ columns, payload = [] }: DataSet) => [...columns, ...payload]

export async function createTable(session: Session, set: DataSet): Promise<void> {
  const { dimensions } = set.queries
  const storage = set.application || dimensions > MAX_INLINE_DIMENSIONS ? 'DEFAULT' : 'PLAIN'
  const columns = columnsOf(set)
    .map(({ name, type }) => `${name} ${type}`)
    .join(', ')
  await session.rows(`DROP TABLE IF EXISTS ${set.table}`)
  await session.rows(
    `CREATE TABLE ${set.table} (id integer, ${columns}, embedding vector(${dimensions}) STORAGE ${storage})
     WITH (autovacuum_enabled = off)`,
  )
}

function* rowsOf(set: DataSet) {
  const columns = columnsOf(set)
  for (let id = 0; id < set.rows; id++) {
    const row: Record<string, unknown> = { id, embedding: vectorAt(set.base(), id) }
    for (const column of columns) row[column.name] = column.value(id)
    yield row
  }
}

async function loadTable(session: Session, set: DataSet): Promise<void> {
  log(`Loading ${set.table}`)
  await createTable(session, set)
  await loadRows(session.client, rowsOf(set), { table: set.table, analyze: false })
  await session.rows(`VACUUM (FREEZE, ANALYZE) ${set.table}`)
  if (!set.grants) return
  const grants = `${set.table}_grants`
  await session.rows(`DROP TABLE IF EXISTS ${grants}`)
  await session.rows(`CREATE TABLE ${grants} (member integer, document integer, PRIMARY KEY (member, document))
    WITH (autovacuum_enabled = off)`)
  await session.rows(`INSERT INTO ${grants} ${set.grants} ORDER BY 1, 2`)
  await session.rows(`VACUUM (FREEZE, ANALYZE) ${grants}`)
}

/** Loads the set unless its table is there from an earlier run. */
export async function ensureTable(session: Session, set: DataSet): Promise<void> {
  const key = ['loaded', set.fingerprint, set.rows, set.columns]
  if (await recollect(session, set.table, key)) return
  await loadTable(session, set)
  await store(session, set.table, key, true)
}

/** B-tree and GIN indexes on every filter column. */
export async function ensureFilterIndexes(session: Session, { table, columns, application }: DataSet): Promise<void> {
  await session.set({ maintenance_work_mem: '1GB' })
  if (application) await session.rows(`CREATE UNIQUE INDEX IF NOT EXISTS ${table}_by_id ON ${table} (id)`)
  for (const { name, index } of columns) {
    await session.rows(`CREATE INDEX IF NOT EXISTS ${table}_by_${name} ON ${table} USING ${METHODS[index](name)}`)
  }
}

/** Reads the table, its TOAST table, their ordinary indexes and the named vector indexes into shared buffers. */
export async function prewarm(session: Session, table: string, indexes: string[], { checkpoint = true } = {}) {
  await session.rows(
    `WITH heaps AS (SELECT unnest(ARRAY[oid, reltoastrelid]) AS oid FROM pg_class WHERE oid = $1::regclass)
     SELECT pg_prewarm(c.oid) FROM pg_class c JOIN pg_am a ON a.oid = c.relam
     WHERE c.oid = ANY ($2::regclass[]) OR c.oid IN (TABLE heaps)
        OR amname IN ('btree', 'gin') AND c.oid IN (SELECT indexrelid FROM pg_index WHERE indrelid IN (TABLE heaps))`,
    [table, indexes],
  )
  // Otherwise the pages of a build are written out while queries are timed.
  if (checkpoint) await session.rows('CHECKPOINT')
}
