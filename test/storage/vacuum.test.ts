import { beforeAll, describe, expect, it, onTestFinished } from 'vitest'
import { type Database, defaultMajor, startCluster, useCluster, useOwnDatabase, waitFor } from '../harness/index.js'
import { startSlowVacuum, startStatement } from './background.js'
import { expectCursorsToOutliveReuse } from './cursor.js'
import { PAGE_SIZE } from './index-file.js'
import {
  createItems,
  expectEveryRow,
  expectSound,
  indexInfo,
  indexOn,
  itemRows,
  queryVector,
  STRATEGIES,
  searchIndex,
} from './items.js'

const db = useOwnDatabase()

it('removes most rows, then all, and the index serves new ones', async () => {
  await createItems(db, 'emptied', 4000)
  await db.query('DELETE FROM emptied WHERE id % 11 > 0')
  await db.query('VACUUM emptied')
  expect(await indexInfo(db, 'emptied_idx')).toMatchObject({ live_nodes: 360, unranked_rows: 3, dead_nodes: 0 })
  await expectSound(db, 'emptied')
  const dangling = `SELECT count(*)::int FROM acorn_graph('emptied_idx'), unnest(neighbors) neighbor
                    WHERE neighbor NOT IN (SELECT node FROM acorn_graph('emptied_idx'))`
  expect(await db.value(dangling)).toBe(0)

  await db.query('DELETE FROM emptied')
  await db.query('VACUUM emptied')
  const empty = await indexInfo(db, 'emptied_idx')
  expect(empty).toMatchObject({ live_nodes: 0, unranked_rows: 0, cells: 0 })
  await expectSound(db, 'emptied')
  await db.query(`INSERT INTO emptied ${itemRows(5001, 7000)}`)
  await expectSound(db, 'emptied')
  expect((await indexInfo(db, 'emptied_idx')).code_bytes).toBe(empty.code_bytes)
})

it('keeps the size and the recall under churn', async () => {
  await createItems(db, 'churned', 4000)
  const built = await indexInfo(db, 'churned_idx')
  for (let round = 0; round < 10; round++) {
    await db.query(
      `DELETE FROM churned WHERE id IN (SELECT id FROM churned ORDER BY hashint4(id * ${round + 1}) LIMIT 800)`,
    )
    await db.query('VACUUM churned')
    await db.query(`INSERT INTO churned ${itemRows(4001 + 800 * round, 4800 + 800 * round)}`)
  }
  expect((await indexInfo(db, 'churned_idx')).total_bytes).toBeLessThan(1.3 * built.total_bytes)
  await expectSound(db, 'churned')
})

it('reuses the room of included texts that no row has any more', async () => {
  await createItems(db, 'renamed', 2000, { indexed: false })
  const rename = (round: number) => `UPDATE renamed SET name = 'name ' || repeat(md5(id || '/${round}'), 3) || id`
  await db.query(`${rename(0)} ; ${indexOn('renamed')}`)
  const sizes = []
  for (let round = 1; round <= 10; round++) {
    await db.query(`${rename(round)} WHERE id % 5 = ${round % 5}`)
    await db.query('VACUUM (INDEX_CLEANUP ON) renamed')
    sizes.push(Number((await indexInfo(db, 'renamed_idx')).column_bytes))
  }
  // Each round brings five pages of new text.
  expect(sizes[9]! - sizes[0]!).toBeLessThan(5 * PAGE_SIZE)
  await expectSound(db, 'renamed')
  const search = { table: 'renamed', distance: `embedding <-> ${queryVector(1)}`, where: "name LIKE '%ab%7'" }
  for (const strategy of STRATEGIES) await expectEveryRow(db, { ...search, strategy })
})

it('reclaims the nodes of rolled-back inserts', async () => {
  await createItems(db, 'aborted', 97)
  await db.query(`BEGIN; INSERT INTO aborted ${itemRows(98, 400)}; ROLLBACK`)
  await db.query('VACUUM aborted')
  expect(await indexInfo(db, 'aborted_idx')).toMatchObject({ live_nodes: 96, unranked_rows: 1, dead_nodes: 0 })
})

it('does not mislead an open cursor when it hands nodes to new rows', async () => {
  await createItems(db, 'reused', 3000)
  await expectCursorsToOutliveReuse(db, db, 'reused')
  await expectSound(db, 'reused')
})

it('lets writers and readers go on, stops when cancelled, and finishes the next time', async () => {
  await createItems(db, 'slow', 6000)
  await db.query('DELETE FROM slow WHERE id % 2 = 0')
  const vacuum = await startSlowVacuum(db, 'slow')
  await db.query(`INSERT INTO slow ${itemRows(6001, 6300)}`)
  const cancelled = performance.now()
  await db.query('SELECT pg_cancel_backend($1)', [vacuum.pid])
  expect(await vacuum.ended).toMatchObject({ code: '57014' })
  expect(performance.now() - cancelled).toBeLessThan(5000)
  expect((await indexInfo(db, 'slow_idx')).dead_nodes).toBeGreaterThan(0)
  await expectSound(db, 'slow')
  await db.query('VACUUM slow')
  const { live_nodes, unranked_rows, dead_nodes } = await indexInfo(db, 'slow_idx')
  expect([live_nodes + unranked_rows, dead_nodes]).toEqual([3300, 0])
  await expectSound(db, 'slow')
})

it('runs in a parallel worker', async () => {
  await createItems(db, 'shared', 3000)
  await db.query('CREATE INDEX shared_cosine ON shared USING acorn (embedding real_cosine_ops)')
  await db.query('DELETE FROM shared WHERE id > 960')
  const [session, notices] = [await db.connect(), [] as unknown[]]
  await session.on('notice', ({ message }) => notices.push(message)).query('SET min_parallel_index_scan_size = 0')
  await session.query('VACUUM (VERBOSE, PARALLEL 2) shared')
  expect(String(notices)).toMatch(/launched [12] parallel vacuum worker/)
  for (const index of ['shared_idx', 'shared_cosine']) {
    expect(await indexInfo(db, index)).toMatchObject({ live_nodes: 951, dead_nodes: 0 })
    await expectSound(db, 'shared', index)
  }
})

describe('autovacuum', () => {
  const cluster = useCluster({ settings: { autovacuum_naptime: 1 } })
  let db: Database
  beforeAll(async () => {
    db = await cluster.createDatabase()
  })

  it('runs', async () => {
    await createItems(db, 'automatic', 1000)
    await db.query('ALTER TABLE automatic RESET (autovacuum_enabled); DELETE FROM automatic WHERE id > 96')
    await waitFor('autovacuum', async () => (await indexInfo(db, 'automatic_idx')).free_nodes >= 894, 100)
    await expectSound(db, 'automatic')
  })

  it('is not cancelled by an insert that waits for it', async () => {
    // An insert of other dimensions must wait for the whole of a vacuum, so the wait can be made as long as need be.
    await createItems(db, 'awaited', 2000)
    await db.query('DELETE FROM awaited')
    await db.query('VACUUM (INDEX_CLEANUP OFF) awaited')
    await db.query('CHECKPOINT')
    await db.query(`ALTER TABLE awaited SET (autovacuum_enabled = on, autovacuum_vacuum_cost_delay = 100,
                  autovacuum_vacuum_cost_limit = 1, autovacuum_analyze_threshold = 1000000)`)
    // In its other phases a vacuum may hold the lock only for a moment.
    const lock = `SELECT pid FROM pg_locks JOIN pg_stat_progress_vacuum USING (pid)
                WHERE locktype = 'tuple' AND relation = 'awaited_idx'::regclass AND granted AND phase = 'vacuuming indexes'`
    await waitFor('autovacuum to reach the index', () => db.value(lock), 100)
    const worker = await db.value<number>(lock)

    const insert = "INSERT INTO awaited VALUES (0, 0, '', '{1,2,3}')"
    const waiting = await startStatement(db, insert, 'SET deadlock_timeout = 1; SET lock_timeout = 1500')
    expect(await waiting.ended).toMatchObject({ code: '55P03' })
    expect(await db.value(lock)).toBe(worker)
    expect((await waiting.client.query('SHOW deadlock_timeout')).rows).toEqual([{ deadlock_timeout: '1ms' }])
    expect(cluster.log()).not.toContain('canceling autovacuum task')
    await db.query('DROP TABLE awaited')
  })
})

it('under old_snapshot_threshold, a search with an old snapshot fails on a page that has changed since', async () => {
  // PostgreSQL 17 dropped the setting. At 0, which is for tests, a snapshot is too old after five seconds.
  const settings = { old_snapshot_threshold: 0, autovacuum: false }
  const old = await startCluster({ major: defaultMajor < 17 ? defaultMajor : 15, settings })
  onTestFinished(() => old.destroy())
  const db = await old.createDatabase()
  await createItems(db, 'items', 1000)
  const readers = [await db.connect(), await db.connect()]
  await readers[1]!.query('SET acorn.enable_scan = off')
  for (const reader of readers) await reader.query('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT count(*) FROM items')
  await db.query(`INSERT INTO items ${itemRows(1001, 1100)}`)
  await db.query('SELECT pg_sleep(5.5)')
  // Reading the table moves the threshold.
  await db.query('SELECT count(name) FROM items')
  for (const reader of readers) {
    const search = searchIndex(reader, { table: 'items', distance: `embedding <-> ${queryVector(1)}`, limit: 10 })
    await expect(search).rejects.toMatchObject({ code: '72000' })
  }
})
