// What happens when memory, temporary space or the disk runs out.
import { readFileSync } from 'node:fs'
import type pg from 'pg'
import { beforeAll, describe, expect, it } from 'vitest'
import { type Database, limitProcess, processStatus, useCluster } from '../harness/index.js'
import { failureOf } from './background.js'
import { BODY_START, PAGE_SIZE, pagesOf, relationFile } from './index-file.js'
import { createItems, expectSound, ITEM_VECTOR, indexOn, itemRows, PREFER_INDEX, queryVector } from './items.js'

const cluster = useCluster({ settings: { autovacuum: false, shared_buffers: '32MB' } })
let db: Database
beforeAll(async () => {
  db = await cluster.createDatabase()
})

async function connect(settings = ''): Promise<{ session: pg.Client; pid: number }> {
  const session = await db.connect()
  await session.query(`LOAD 'acorn'; ${settings}`)
  return { session, pid: (await session.query('SELECT pg_backend_pid() AS pid')).rows[0].pid }
}

describe('under a cap on its address space', () => {
  /**
   * Runs a statement in new sessions, with ever more room, until it succeeds. Each failure must be an ERROR that
   * the session outlives. Returns the number of failures that were acorn's own, not PostgreSQL's.
   */
  async function squeeze(sql: string, settings: string, { stepKilobytes = 128, prepare = '' } = {}): Promise<number> {
    let own = 0
    for (let room = 0; ; room = Math.round(room * 1.15) + stepKilobytes) {
      const { session, pid } = await connect(settings)
      await session.query(prepare)
      await limitProcess(pid, 'as', 1024 * (processStatus(pid, 'VmSize') + room))
      const error = await failureOf(session, sql)
      expect(cluster.log(), `with ${room} kB`).not.toMatch(/terminated by signal|exited with exit code|FATAL/)
      if (!error) return session.end().then(() => own)
      expect(error, `with ${room} kB`).toMatchObject({ severity: 'ERROR', code: '53200' })
      own += Number(error.detail?.includes('in acorn') ?? false)
      await limitProcess(pid, 'as', 'unlimited')
      await session.query(`SELECT id FROM small ORDER BY embedding <-> ${queryVector(1)} LIMIT 1`)
      await session.end()
    }
  }

  beforeAll(async () => {
    await createItems(db, 'small', 300)
    await db.query(`CREATE TABLE wide WITH (autovacuum_enabled = off) AS
                    SELECT n AS id, n % 10 AS label, md5(n::text) AS name,
                           item_vector(n % 499, 256) || item_vector(n % 503, 256) AS embedding
                    FROM generate_series(1, 3000) n`)
  })

  it.each([0, 1])('a build with %i workers raises an error', async (workers) => {
    const settings = `SET maintenance_work_mem = '256MB'; SET max_parallel_maintenance_workers = ${workers}`
    const prepare = 'DROP INDEX IF EXISTS wide_idx'
    expect(await squeeze(indexOn('wide'), settings, { prepare, stepKilobytes: 400 })).toBeGreaterThan(2)
    await db.query("SELECT acorn_check('wide_idx', true)")
  })

  it('a scan, an insert, a vacuum and a check raise an error', async () => {
    await createItems(db, 'items', 20_000)
    const everyRow = `SELECT count(*) FROM (SELECT FROM items ORDER BY embedding <-> ${queryVector(1)} LIMIT 100000) s`
    for (const strategy of ['graph', 'sweep', 'prefilter']) {
      expect(await squeeze(everyRow, `${PREFER_INDEX}; SET acorn.strategy = ${strategy}`), strategy).toBeGreaterThan(0)
    }
    await squeeze(`INSERT INTO items ${itemRows(20_001, 20_200)}`, '', { stepKilobytes: 64 })
    await db.query('DELETE FROM items WHERE id % 50 = 0')
    await squeeze('VACUUM (INDEX_CLEANUP ON) items', "SET maintenance_work_mem = '1MB'")
    expect(await squeeze("SELECT acorn_check('items_idx')", '')).toBeGreaterThan(0)
    await expectSound(db, 'items')
  })
})

it('a build obeys temp_file_limit', async () => {
  await createItems(db, 'spilled', 3000, { indexed: false })
  const { session } = await connect("SET temp_file_limit = '64kB'")
  const message = expect.stringContaining('temp_file_limit')
  expect(await failureOf(session, indexOn('spilled'))).toMatchObject({ code: '53400', message })
  // The allowance that docs/operations.md gives.
  await session.query(`SET temp_file_limit = '${Math.ceil((3000 * 1300) / 1024)}kB'; ${indexOn('spilled')}`)
  await expectSound(db, 'spilled')
})

it('a full disk leaks no space', async () => {
  // With no WAL to write, and a small heap, only the index meets a limit on the size of files.
  await db.query(`${ITEM_VECTOR}; CREATE UNLOGGED TABLE cramped (id integer, position integer);
                  CREATE FUNCTION spread(n integer) RETURNS real[] LANGUAGE sql IMMUTABLE
                    RETURN item_vector(n, 4) || array_fill((n % 7)::real, '{1996}');
                  CREATE INDEX cramped_idx ON cramped USING acorn (spread(position)) WITH (dimensions = 2000);
                  INSERT INTO cramped SELECT n, n FROM generate_series(1, 100) n`)
  const size = async () => Number(await db.value("SELECT pg_relation_size('cramped_idx')"))
  const { session, pid } = await connect()
  const insert = (first: number) => `INSERT INTO cramped SELECT n, n FROM generate_series(${first}, ${first + 299}) n`
  // Something frees two pages at a time, and the application tries again.
  for (let attempt = 1; attempt <= 20; attempt++) {
    await limitProcess(pid, 'fsize', (await size()) + 2 * PAGE_SIZE)
    expect((await failureOf(session, insert(1000 * attempt)))?.message).toMatch(/could not extend file/)
  }
  await limitProcess(pid, 'fsize', 'unlimited')
  await session.query(insert(50_000))
  await db.query("SELECT acorn_check('cramped_idx', true)")

  // A page says which run it is of, and its place there. One that was abandoned has a later twin.
  const file = await relationFile(cluster, db, 'cramped_idx')
  await db.close()
  await cluster.restart()
  const identities = pagesOf(readFileSync(file)).map(({ bytes }) => bytes.readBigUInt64LE(BODY_START - 8))
  expect(identities.length - new Set(identities).size).toBe(0)
})
