// How the index uses shared buffers and WAL.
import { beforeAll, describe, expect, it } from 'vitest'
import { type Database, defaultMajor, readCalls, useCluster } from '../harness/index.js'
import { createItems, expectEveryRow, itemRows, PREFER_INDEX, queryVector, STRATEGIES, searchSql } from './items.js'

const cluster = useCluster({ settings: { autovacuum: false, wal_level: 'replica' } })
let db: Database
beforeAll(async () => {
  db = await cluster.createDatabase({ extensions: ['acorn', 'pg_buffercache'] })
  await createItems(db, 'items', 20_000)
})

const CACHED = "FROM pg_buffercache WHERE relfilenode = pg_relation_filenode('items_idx')"
const search = (n: number) => searchSql({ table: 'items', distance: `embedding <-> ${queryVector(n)}`, limit: 10 })

async function emptyBuffers(): Promise<void> {
  await db.close()
  await cluster.restart()
}

interface Usage {
  'Shared Hit Blocks': number
  'Shared Read Blocks': number
}

async function usageOf(sql: string): Promise<Usage> {
  return (await db.value<[{ Plan: Usage }]>(`EXPLAIN (ANALYZE, BUFFERS, FORMAT JSON) ${sql}`))[0].Plan
}

it('pages that one session keeps reading reach the top usage count, and are left unpinned', async () => {
  await emptyBuffers()
  await db.query(PREFER_INDEX)
  for (let repeat = 0; repeat < 6; repeat++) await db.query(search(1))
  const [pages] = await db.rows(`SELECT count(*)::int, min(usagecount), max(pinning_backends) AS pins ${CACHED}`)
  expect(pages).toMatchObject({ min: 5, pins: 0 })
  expect(pages!.count).toBeGreaterThan(10)
})

it('the statistics count every access', async () => {
  // With no other index, and no rows to fetch, all but a few of an insert's accesses are to this one.
  await db.query(`CREATE TABLE counted AS SELECT embedding FROM items LIMIT 2000;
                  CREATE INDEX counted_idx ON counted USING acorn (embedding)`)
  const counts = async () => {
    await db.query('SELECT pg_stat_force_next_flush()')
    const io = "SELECT sum(hits) FROM pg_stat_io WHERE backend_type = 'client backend'"
    const [row] = await db.rows<{ table: number; index: number; server: number | null }>(`
      SELECT (heap_blks_hit + heap_blks_read)::int AS table, (idx_blks_hit + idx_blks_read)::int AS index,
             (${defaultMajor > 15 ? io : 'NULL'})::int AS server
      FROM pg_statio_user_tables WHERE relname = 'counted'`)
    return row!
  }
  const insert = "INSERT INTO counted VALUES (array_fill(0.5::real, '{16}'))"
  const select = `SELECT FROM counted ORDER BY embedding <-> ${queryVector(1)} LIMIT 100`
  await db.query(PREFER_INDEX)
  for (const sql of [insert, select]) {
    await usageOf(sql)
    const before = await counts()
    const usage = await usageOf(sql)
    const after = await counts()
    const explained = usage['Shared Hit Blocks'] + usage['Shared Read Blocks']
    expect(after.index - before.index, sql).toBeGreaterThan(5)
    // The planner reads the meta page, which EXPLAIN reports apart.
    const surplus = after.index - before.index + after.table - before.table - explained
    expect(surplus, sql).toBeGreaterThanOrEqual(0)
    expect(surplus, sql).toBeLessThan(5)
    if (defaultMajor > 15) expect(after.server! - before.server!).toBeGreaterThanOrEqual(usage['Shared Hit Blocks'])
  }
})

it('vacuum keeps to its ring of buffers', async () => {
  await db.query('DELETE FROM items WHERE id % 20 = 0')
  await emptyBuffers()
  // Before PostgreSQL 16 the ring always has this size.
  if (defaultMajor > 15) await db.query("SET vacuum_buffer_usage_limit = '256kB'")
  await db.query('VACUUM (INDEX_CLEANUP ON, PARALLEL 0) items')
  const pages = await db.value<number>("SELECT (pg_relation_size('items_idx') / 8192)::int")
  expect(pages).toBeGreaterThan(500)
  expect(await db.value(`SELECT count(*)::int ${CACHED}`)).toBeLessThanOrEqual(64)
})

it('a cold search reads neighboring pages together, from PostgreSQL 17 on', async () => {
  await db.query(`CREATE TABLE wide AS SELECT id, item_vector(id, 500) AS embedding FROM generate_series(1, 1500) id;
                  CREATE INDEX ON wide USING acorn (embedding)`)
  const sql = `SELECT FROM wide ORDER BY embedding <-> ${queryVector(1, 500)} LIMIT 10`
  await emptyBuffers()
  await db.query(`${PREFER_INDEX}; SET acorn.strategy = prefilter; EXPLAIN ${sql}`)
  const pid = await db.value<number>('SELECT pg_backend_pid()')
  const before = await readCalls(pid)
  const blocks = (await usageOf(sql))['Shared Read Blocks']
  const calls = (await readCalls(pid)) - before
  expect(blocks).toBeGreaterThan(80)
  if (defaultMajor >= 17) expect(calls).toBeLessThan(0.6 * blocks)
  expect((await usageOf(sql))['Shared Read Blocks']).toBe(0)
})

it('an insert logs little more than the bytes that it changes', async () => {
  // The index is new, so no page needs an image for the first change after a checkpoint.
  await db.query('CHECKPOINT')
  await createItems(db, 'logged', 5000)
  const sql = `EXPLAIN (ANALYZE, WAL, FORMAT JSON) INSERT INTO logged ${itemRows(5001, 6000)}`
  const [{ Plan }] = await db.value<[{ Plan: { 'WAL Bytes': number; 'WAL Records': number } }]>(sql)
  // The heap and its primary key account for two records and 250 bytes.
  expect(Plan['WAL Records'] / 1000).toBeLessThan(14)
  expect(Plan['WAL Bytes'] / 1000).toBeLessThan(1200)
})

describe('with far fewer buffers than pages', () => {
  const tiny = useCluster({ settings: { shared_buffers: '512kB', max_connections: 20, autovacuum: false } })

  it('readers and a writer that evict one another get right answers, and leave no pin', async () => {
    const db = await tiny.createDatabase({ extensions: ['acorn', 'pg_buffercache'] })
    await createItems(db, 'items', 3000)
    const read = async (reader: number) => {
      const session = await db.connect()
      for (let n = 0; n < 6; n++) {
        const search = { table: 'items', distance: `embedding <-> ${queryVector(10 * reader + n)}`, where: 'label < 5' }
        await session.query('BEGIN ISOLATION LEVEL REPEATABLE READ')
        await expectEveryRow(session, { ...search, strategy: STRATEGIES[n % 3] })
        await session.query('COMMIT')
      }
    }
    await Promise.all([read(1), read(2), read(3), db.query(`INSERT INTO items ${itemRows(3001, 3500)}`)])
    await db.query('CHECKPOINT')
    expect(await db.value(`SELECT coalesce(sum(pinning_backends), 0)::int ${CACHED}`)).toBe(0)
    await db.query('DROP TABLE items')
  })
})
