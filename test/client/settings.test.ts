import { sql } from 'kysely'
import { createAcornIndex, explainSearch, l2Distance, withSearchOptions, withSettings } from 'kysely-acorn'
import * as plain from 'kysely-acorn/pg'
import pg from 'pg'
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest'
import { hasPgvector, startPgBouncer, useDatabase } from '../harness/index.js'
import { acornctlError, acornctlJson } from './acornctl.js'
import { createItems, kysely, QUERY } from './items.js'

const database = useDatabase({ extensions: [hasPgvector ? 'acorn_vector' : 'acorn'] })
beforeAll(async () => {
  await createItems(database)
  await database.query('CREATE INDEX ON items USING acorn (embedding)')
})

// Until a session loads the library, its settings read as NULL or ''.
const READ = "SELECT coalesce(nullif(current_setting('acorn.ef_search', true), ''), '0')::int AS ef"
const read = async (db: Parameters<typeof withSearchOptions<any, any>>[0]) =>
  (await sql.raw<{ ef: number }>(READ).execute(db)).rows[0]!.ef
const readPlain = async (db: pg.Pool | pg.ClientBase) => (await db.query(READ)).rows[0].ef

function openPool(config: pg.PoolConfig = { ...database.config, max: 1 }): pg.Pool {
  const pool = new pg.Pool(config).on('error', () => {})
  onTestFinished(() => pool.end())
  return pool
}

describe('with Kysely', () => {
  test("settings do not reach a connection's next user, even after a failure", async () => {
    const db = kysely({ pool: openPool() })
    expect(await withSearchOptions(db, { efSearch: 77 }, read)).toBe(77)
    expect(await read(db)).toBe(0)
    await expect(withSearchOptions(db, { efSearch: 77 }, (trx) => sql`select 1 / 0`.execute(trx))).rejects.toThrow(
      'division',
    )
    expect(await read(db)).toBe(0)
  })

  test("recall, exactThreshold and an application's own settings last as long as the work", async () => {
    const db = kysely({ pool: openPool() })
    const show = async (on: typeof db) => {
      const settings = sql`select current_setting('acorn.recall') as recall, current_user as role,
        current_setting('acorn.exact_threshold') as exact, current_setting('app.tenant', true) as tenant`
      return (await settings.execute(on)).rows
    }
    await sql`select acorn_version()`.execute(db)
    const inside = await withSearchOptions(db, { recall: 0.99, exactThreshold: false }, (trx) =>
      withSettings(trx, { role: 'pg_monitor', 'app.tenant': "it's" }, show),
    )
    expect(inside).toEqual([{ recall: '0.99', exact: 'off', role: 'pg_monitor', tenant: "it's" }])
    expect(await show(db)).toEqual([{ recall: '0.95', exact: 'on', role: database.config.user, tenant: '' }])
  })

  test("a build's memory goes back to following the server, on a pool or on one connection", async () => {
    const db = kysely({ pool: openPool({ ...database.config, max: 2 }) })
    const source = await db.connection().execute(async (connection) => {
      const index = createAcornIndex(connection, 'first').on('items').column('embedding').where('id', '<', 9)
      await index.concurrently().execute({ maintenanceWorkMem: '77MB' })
      return sql`select source from pg_settings where name = 'maintenance_work_mem'`.execute(connection)
    })
    expect(source.rows).toEqual([{ source: 'default' }])
  })

  test('nested calls put the outer settings back', async () => {
    const seen = await withSearchOptions(kysely(database), { efSearch: 5 }, async (trx) => [
      await withSearchOptions(trx, { efSearch: 6 }, read),
      await read(trx),
    ])
    expect(seen).toEqual([6, 5])
  })

  test.each([
    { efSearch: -1 },
    { efSearch: 1.5 },
    { strategy: 'fast' },
    { ef_search: 5 },
    { recall: 95 },
    { recall: 0.4 },
    { exactThreshold: 'off' },
  ])('%j is refused', async (options) => {
    await expect(withSearchOptions(kysely(database), options as never, read)).rejects.toThrow(
      /efSearch|strategy|ef_search|recall must|exactThreshold must/,
    )
  })
})

describe('with plain pg', () => {
  const text = 'SELECT id FROM items ORDER BY embedding <-> $1::real[] LIMIT 3'

  test('a search runs and is explained', async () => {
    const query = { text, values: [plain.toVector(QUERY)] }
    const rows = (options: plain.SearchOptions) =>
      plain.withSearchOptions(database.pool, options, async (client) => (await client.query(query)).rows)
    expect(await rows({ strategy: 'prefilter' })).toEqual(await rows({ exact: true }))
    expect((await plain.explainSearch(database.pool, query, { efSearch: 33, strategy: 'graph' })).scans).toMatchObject([
      { efSearch: 33 },
    ])
  })

  test("a caller's transaction is joined, not committed", async () => {
    const client = await database.connect()
    await client.query('BEGIN; DELETE FROM items')
    expect(await plain.withSearchOptions(client, { efSearch: 9 }, readPlain)).toBe(9)
    expect(await readPlain(client)).toBe(0)
    await client.query('ROLLBACK')
    expect(await database.value('SELECT count(*)::int FROM items')).toBe(3000)
    expect(await plain.withSearchOptions(client, { efSearch: 9 }, readPlain)).toBe(9)
    expect(await readPlain(client)).toBe(0)
  })

  test('a transaction that a caught error rolled back is no success', async () => {
    const pool = openPool()
    const work = async (client: pg.ClientBase) => {
      await client.query('DELETE FROM items WHERE id = 1')
      await client.query('SELECT 1 / 0').catch(() => {})
    }
    await expect(plain.withSearchOptions(pool, { efSearch: 9 }, work)).rejects.toThrow('rolled back')
    expect([await readPlain(pool), await database.value('SELECT count(*)::int FROM items')]).toEqual([0, 3000])
  })

  test('a connection that cannot be rolled back in time does not return to the pool', async () => {
    const holder = await database.connect()
    await holder.query('SELECT pg_advisory_lock(1)')
    const pool = openPool({ ...database.config, max: 1, query_timeout: 1500 })
    const waiting = plain.withSearchOptions(pool, { efSearch: 9 }, (client) =>
      client.query('SELECT pg_advisory_lock(1)'),
    )
    await expect(waiting).rejects.toThrow('timeout')
    expect(pool.totalCount).toBe(0)
    await holder.end()
  })

  test('a connection that is lost during the work is an error, not a crash', async () => {
    const pool = openPool()
    const lost = plain.withSearchOptions(pool, {}, (client) =>
      client.query('SELECT pg_terminate_backend(pg_backend_pid())'),
    )
    await expect(lost).rejects.toThrow('terminating connection')
    expect(await readPlain(pool)).toBe(0)
  })

  if (hasPgvector) {
    test('registerVectorTypes changes one pool only', async () => {
      const query = {
        text: 'SELECT $1::vector AS v, $1::vector::halfvec AS h',
        values: [plain.toVector([1, 2], 'vector')],
      }
      const pool = await plain.registerVectorTypes(openPool())
      expect((await pool.query(query)).rows).toEqual([{ v: [1, 2], h: [1, 2] }])
      expect((await openPool().query(query)).rows).toEqual([{ v: '[1,2]', h: '[1,2]' }])
    })
  }
})

test('behind PgBouncer in transaction mode, each search gets its own settings', async () => {
  const bouncer = await startPgBouncer(database, { poolSize: 2 })
  onTestFinished(() => bouncer.stop())
  const pool = openPool({ ...bouncer.config, max: 8 })
  const db = kysely({ pool }, { acorn: {} })
  const query = db
    .selectFrom('items')
    .select('id')
    .orderBy((eb) => l2Distance(eb.ref('embedding'), QUERY))
    .limit(5)

  const widths = Array.from({ length: 24 }, (_, at) => 20 + at)
  const seen = await Promise.all(
    widths.map(async (efSearch) => [
      (await explainSearch(db, query, { efSearch, strategy: 'graph' })).scans[0]!.efSearch,
      await read(db),
      await plain.withSearchOptions(pool, { efSearch }, readPlain),
    ]),
  )
  expect(seen).toEqual(widths.map((width) => [width, 0, width]))
  expect(await acornctlJson(bouncer, 'search --table items --like id=1 --strategy graph --ef-search 31')).toMatchObject(
    { scans: [{ efSearch: 31 }] },
  )
})

test.each([
  ['transaction', 1],
  ['transaction', 3],
  ['session', 3],
] as const)(
  "behind PgBouncer in %s mode with %i connections, a build's memory stays with the build",
  async (poolMode, poolSize) => {
    const bouncer = await startPgBouncer(database, { poolMode, poolSize })
    onTestFinished(() => bouncer.stop())
    const line = `index create ${poolMode}_${poolSize} --table items --where id<9 --memory 77MB`
    if (poolMode === 'transaction') expect(await acornctlError(bouncer, line)).toContain('behind a transaction pooler')
    expect(await acornctlJson(bouncer, poolMode === 'session' ? line : `${line} --blocking`)).toMatchObject({
      outcome: 'created',
    })
    expect((await openPool(bouncer.config).query('SHOW maintenance_work_mem')).rows).toEqual([
      { maintenance_work_mem: '64MB' },
    ])
  },
)
