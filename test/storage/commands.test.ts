import { describe, expect, it } from 'vitest'
import { createDatabase, useCluster, useDatabase } from '../harness/index.js'
import { startStatement, waitForPhase } from './background.js'
import { COLUMNS, createItems, expectSound, indexInfo, indexOn, itemRows, queryVector, searchIndex } from './items.js'

const db = useDatabase()

describe('the index stays sound and writable after', () => {
  it.each([
    'REINDEX INDEX t_idx',
    'REINDEX TABLE CONCURRENTLY t',
    'VACUUM FULL t',
    'CLUSTER t USING t_pkey',
    'TRUNCATE t',
    'BEGIN; TRUNCATE t; ROLLBACK',
    'BEGIN; REINDEX INDEX t_idx; ROLLBACK',
    'ALTER TABLE t ALTER label TYPE bigint',
    'ALTER TABLE t ALTER label TYPE numeric',
    'ALTER TABLE t ALTER name TYPE varchar',
    'ALTER TABLE t ALTER name TYPE text COLLATE "C"',
    'ALTER TABLE t ALTER embedding TYPE real[] USING embedding[2:] || embedding[:1]',
    'ALTER TABLE t SET UNLOGGED; ALTER TABLE t SET LOGGED',
    'ALTER TABLE t ADD extra float8 DEFAULT random()',
  ])('%s', async (command) => {
    await db.query('DROP TABLE IF EXISTS t')
    await createItems(db, 't', 800)
    await db.query('DELETE FROM t WHERE id % 4 = 0')
    await db.query(command)
    await db.query(`INSERT INTO t ${itemRows(801, 900)}`)
    await expectSound(db, 't')
  })
})

it('ALTER INDEX SET takes effect at the next rebuild', async () => {
  await createItems(db, 'altered', 500)
  const { m, gamma } = await indexInfo(db, 'altered_idx')
  const reader = await db.connect()
  await reader.query('BEGIN')
  await searchIndex(reader, { table: 'altered', distance: `embedding <-> ${queryVector(1)}`, limit: 1 })
  // An open search does not hold it up.
  await db.query("SET LOCAL lock_timeout = '10s'; ALTER INDEX altered_idx SET (m = 40, gamma = 2)")
  await reader.end()
  await db.query(`INSERT INTO altered ${itemRows(501, 700)}`)
  expect(await indexInfo(db, 'altered_idx')).toMatchObject({ m, gamma })
  await expectSound(db, 'altered')
  await db.query('REINDEX INDEX altered_idx')
  expect(await indexInfo(db, 'altered_idx')).toMatchObject({ m: 40, gamma: 2 })
  await expect(db.query('ALTER INDEX altered_idx SET (m_beta = 500)')).rejects.toMatchObject({ code: '22023' })
})

it('CLUSTER refuses the index as an order', async () => {
  await createItems(db, 'unordered', 10)
  await expect(db.query('CLUSTER unordered USING unordered_idx')).rejects.toMatchObject({ code: '0A000' })
})

it.each([
  ['CREATE INDEX CONCURRENTLY', false, indexOn('busy', { how: 'CONCURRENTLY' })],
  ['REINDEX CONCURRENTLY', true, 'REINDEX INDEX CONCURRENTLY busy_idx'],
])('%s takes in the rows that change meanwhile', async (_, indexed, command) => {
  await db.query('DROP TABLE IF EXISTS busy')
  await createItems(db, 'busy', 8000, { indexed })
  const build = await startStatement(db, command)
  await waitForPhase(db, build, 'building index%')
  let n = 0
  while (build.running) {
    n++
    await db.query(`INSERT INTO busy ${itemRows(10_000 + n, 10_000 + n)}; DELETE FROM busy WHERE id = ${2 * n};
                    UPDATE busy SET embedding = item_vector(-id), label = 1 WHERE id = ${2 * n + 1}`)
  }
  expect(await build.ended).toBeUndefined()
  expect(n).toBeGreaterThan(0)
  await expectSound(db, 'busy')
})

it('a failed concurrent build leaves an invalid index that harms no write and that REINDEX mends', async () => {
  await createItems(db, 'mixed', 300, { indexed: false })
  await db.query("INSERT INTO mixed VALUES (0, 0, '', '{1,2}')")
  await expect(db.query(indexOn('mixed', { how: 'CONCURRENTLY' }))).rejects.toMatchObject({ code: '22000' })
  await expect(db.query("SELECT acorn_check('mixed_idx')")).rejects.toMatchObject({ code: '55000' })
  await db.query(`DELETE FROM mixed WHERE id = 0; INSERT INTO mixed ${itemRows(301, 400)}`)
  await db.query('VACUUM mixed')
  await db.query('REINDEX INDEX CONCURRENTLY mixed_idx')
  await expectSound(db, 'mixed')
})

it.each(['TEMPORARY', 'UNLOGGED'])('a %s table is built, written, vacuumed and searched', async (kind) => {
  const table = `${kind.toLowerCase()}_items`
  const session = await db.connect()
  // Fewer buffers than the index has pages.
  await session.query('SET temp_buffers = 100')
  await createItems(session, table, 4000, { kind })
  await session.query(`DELETE FROM ${table} WHERE id % 5 = 0`)
  await session.query(`VACUUM ${table}`)
  await session.query(`INSERT INTO ${table} ${itemRows(4001, 4500)}`)
  await expectSound(session, table)
  await session.end()
})

it('a temporary table that empties at commit starts afresh', async () => {
  await createItems(db, 'model', 0)
  await db.query(`CREATE TEMPORARY TABLE brief ${COLUMNS} ON COMMIT DELETE ROWS; ${indexOn('brief')}`)
  for (const first of [1, 201]) {
    await db.query(`BEGIN; INSERT INTO brief ${itemRows(first, first + 199)}`)
    await expectSound(db, 'brief')
    await db.query('COMMIT')
    expect((await indexInfo(db, 'brief_idx')).live_nodes).toBe(0)
  }
})

it('an index written with one instruction set is read with any other', async () => {
  const own = await createDatabase()
  try {
    const levels = await own.value<string[]>(
      "SELECT enumvals FROM acorn_version(), pg_settings WHERE name = 'acorn.simd'",
    )
    await own.query('SET acorn.simd = portable')
    await createItems(own, 'portable', 1000)
    await own.query('RESET acorn.simd')
    await createItems(own, 'native', 1000)
    for (const [n, level] of levels.entries()) {
      await own.query(`SET acorn.simd = ${level}`)
      for (const table of ['portable', 'native']) {
        await own.query(`INSERT INTO ${table} ${itemRows(2000 + 20 * n, 2019 + 20 * n)}`)
        await expectSound(own, table)
      }
    }
  } finally {
    await own.drop()
  }
})

describe('pg_dump', () => {
  const cluster = useCluster()

  it('carries the index with its options, from an extension in another schema', async () => {
    const source = await cluster.createDatabase({ extensions: [] })
    await source.query('CREATE SCHEMA "Search"; CREATE EXTENSION acorn SCHEMA "Search"')
    await createItems(source, 'items', 1500, { indexed: false })
    await source.query(indexOn('items', { options: 'WITH (m = 12, dimensions = 16)' }))
    const target = await cluster.createDatabase({ extensions: [] })
    await cluster.run('pg_dump', ['--format=custom', '--file=items.dump'], { database: source.name })
    await cluster.run('pg_restore', ['--exit-on-error', '--jobs=2', '--dbname', target.name, 'items.dump'])
    await target.query('SET search_path = public, "Search"')
    expect(await indexInfo(target, 'items_idx')).toMatchObject({ m: 12, live_nodes: 1485 })
    await expectSound(target, 'items')
  })
})
