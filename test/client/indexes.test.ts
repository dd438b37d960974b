import { sql } from 'kysely'
import {
  acornIndexInfo,
  type BuildProgress,
  castVector,
  checkAcornIndex,
  cosineDistance,
  createAcornExtension,
  createAcornIndex,
  dropAcornIndex,
  explainSearch,
  listAcornIndexes,
  rebuildAcornIndex,
} from 'kysely-acorn'
import pg from 'pg'
import { beforeEach, describe, expect, test } from 'vitest'
import { hasPgvector, useDatabase, waitFor } from '../harness/index.js'
import { createItems, holdUpBuilds, indexNames, kysely, leaveInvalid, QUERY } from './items.js'

const database = useDatabase()
const db = () => kysely(database)
const near = () => createAcornIndex(db(), 'near').on('items').column('embedding')
const building = () =>
  waitFor('the build to start', async () => (await indexNames(database)).some((name) => name.includes('invalid')))

beforeEach(async () => {
  await database.query('DROP TABLE IF EXISTS items, parts')
  await createItems(database, { rows: 1500 })
})

describe('the builder', () => {
  test('writes every clause, and the server stores it', async () => {
    const builder = createAcornIndex(db(), 'Near "it"')
      .on('items')
      .column('embedding', 'cosine')
      .include(['category'])
      .include(['price'])
      .with({ m: 12, gamma: 3, mBeta: 24, efConstruction: 50 })
      .where('title', '!=', "it's")
      .where((eb) => eb('items.price', 'in', [1, 2]))
      .concurrently()
    expect(await builder.toSql()).toBe(
      'create index concurrently "Near ""it""" on "items" using acorn ("embedding" real_cosine_ops) ' +
        'include ("category", "price") with (m = 12, gamma = 3, m_beta = 24, ef_construction = 50) ' +
        `where ("title" != 'it''s') and ("price" in (1, 2))`,
    )
    expect(await builder.execute()).toEqual({ outcome: 'created' })
    expect(await listAcornIndexes(db())).toMatchObject([
      { name: 'Near "it"', column: 'embedding', metric: 'cosine', include: ['category', 'price'], valid: true },
    ])
    expect(await acornIndexInfo(db(), 'Near "it"')).toMatchObject({
      m: 12,
      gamma: 3,
      mBeta: 24,
      dimensions: 8,
      liveNodes: 30,
    })
  })

  if (hasPgvector) {
    test('makes an expression index that the same cast uses', async () => {
      const half = castVector(sql.ref<number[]>('embedding'), 'halfvec', 8)
      await createAcornExtension(db(), { pgvector: true })
      await createAcornIndex(db(), 'half').on('items').expression(half, 'cosine').execute()
      const query = db().selectFrom('items').select('id').orderBy(cosineDistance(half, QUERY)).limit(3)
      expect((await explainSearch(db(), query)).scans).toMatchObject([{ index: 'half' }])
    })
  }

  test('names what is wrong, and leaves nothing', async () => {
    const loose = createAcornIndex(kysely<unknown>(database), 'near')
    await expect(loose.execute()).rejects.toThrow('has no table')
    await expect(loose.on('Items').column('embedding').execute()).rejects.toMatchObject({
      hint: 'Did you mean public.items?',
    })
    await expect(loose.on('items').column('title').execute()).rejects.toThrow('its type is text')
    await expect(
      near()
        .with({ m_beta: 3 } as never)
        .execute(),
    ).rejects.toThrow('unknown index option "m_beta"')
    await expect(near().with({ m: 1 }).execute()).rejects.toMatchObject({ code: '22023' })
    await database.query("UPDATE items SET embedding = '{1}' WHERE id = 700")
    await expect(near().concurrently().execute()).rejects.toThrow(/dimensions/)
    expect(await indexNames(database)).toEqual([])
  })

  test('keeps a valid index only when told to, and only an acorn one', async () => {
    await near().execute()
    expect(await near().ifNotExists().execute()).toEqual({ outcome: 'exists' })
    await expect(near().execute()).rejects.toThrow('already exists')
    await expect(
      createAcornIndex(db(), 'items_pkey').on('items').column('embedding').ifNotExists().execute(),
    ).rejects.toThrow('using btree')
  })

  test('keeps an index only if it is the one described, however that is spelt', async () => {
    const cheap = () => near().include(['category', 'price']).where('price', '<', 50)
    await cheap().with({ m: 8 }).execute()
    const respelt = near().include(['price', 'category']).where(sql<boolean>`PRICE < '50'`).tablespace('pg_default')
    for (const same of [cheap().with({ m: 8 }), respelt]) {
      expect(await same.ifNotExists().concurrently().execute()).toEqual({ outcome: 'exists' })
    }
    const others = {
      'metric: l2, not ip': cheap().column('embedding', 'ip'),
      'vector: embedding, not embedding[1:4]': cheap().expression(sql`embedding[1:4]`),
      'filter columns: category, price, not category, price, title': cheap().include(['title']),
      'partitioned by: none, not category': cheap().partitionBy('category'),
      'predicate: (price < 50), not none': near().include(['category', 'price']),
      'options: m = 8, not m = 9': cheap().with({ m: 9 }),
    }
    for (const [difference, other] of Object.entries(others)) {
      await expect(other.ifNotExists().execute()).rejects.toThrow(`another definition (${difference})`)
    }
  })

  test('joins a transaction, unless it is to build concurrently', async () => {
    const inTransaction = (concurrently: boolean) =>
      db()
        .transaction()
        .execute(async (trx) => {
          const builder = createAcornIndex(trx, 'near').on('items').column('embedding')
          await (concurrently ? builder.concurrently() : builder).execute()
          throw new Error('roll back')
        })
    await expect(inTransaction(false)).rejects.toThrow('roll back')
    await expect(inTransaction(true)).rejects.toThrow('cannot be changed concurrently inside a transaction')
    expect(await indexNames(database)).toEqual([])
  })
})

describe('a concurrent build', () => {
  test('reports progress and lets writes through', async () => {
    const release = await holdUpBuilds(database)
    const reports: BuildProgress[] = []
    const build = near()
      .concurrently()
      .execute({ onProgress: (report) => reports.push(report) })
    await waitFor('a report of the wait', () => reports.some(({ unit, total }) => unit === 'transactions' && total > 0))
    await database.query("INSERT INTO items VALUES (0, '', 0, '', $1)", [QUERY])
    await release()
    await build
    expect([reports[0]!.phase, reports.at(-1)!.phase]).toEqual(['starting', 'done'])
    await checkAcornIndex(db(), 'near', { heapAllIndexed: true })
  })

  test('replaces the invalid index that IF NOT EXISTS would skip', async () => {
    await leaveInvalid(database, 'CREATE INDEX CONCURRENTLY near ON items USING acorn (embedding)')
    expect(await near().concurrently().ifNotExists().execute()).toEqual({ outcome: 'rebuilt' })
    expect(await indexNames(database)).toEqual(['near'])
  })

  test("is not taken for a leftover by a second deploy's build", async () => {
    const release = await holdUpBuilds(database)
    const first = near().concurrently().ifNotExists().execute()
    await building()
    const phases: string[] = []
    const second = near()
      .concurrently()
      .ifNotExists()
      .execute({ onProgress: ({ phase }) => phases.push(phase) })
    await waitFor('the second to wait', () => phases.includes('waiting for another build'))
    await release()
    expect(await Promise.all([first, second])).toEqual([{ outcome: 'created' }, { outcome: 'exists' }])
  })

  test('stops on its signal and removes its leftover', async () => {
    const release = await holdUpBuilds(database)
    const stop = new AbortController()
    const build = near()
      .concurrently()
      .execute({ signal: stop.signal })
      .catch((error) => error)
    await building()
    stop.abort(new Error('enough'))
    const dropping =
      "SELECT count(*)::int FROM pg_stat_activity WHERE datname = current_database() AND query LIKE 'drop index%'"
    await waitFor('the clean-up', () => database.value(dropping))
    await release()
    expect(await build).toEqual(new Error('enough'))
    expect(await indexNames(database)).toEqual([])
  })

  test('leaves no setting or lock on a pool of one', async () => {
    const single = kysely({ pool: new pg.Pool({ ...database.config, max: 1 }) })
    await createAcornIndex(single, 'near')
      .on('items')
      .column('embedding')
      .concurrently()
      .execute({ maintenanceWorkMem: '77MB', onProgress() {} })
    const { rows } = await sql`select current_setting('maintenance_work_mem') as memory,
      (select count(*)::int from pg_locks where locktype = 'advisory' and pid = pg_backend_pid()) as locks`.execute(
      single,
    )
    await single.destroy()
    expect(rows).toEqual([{ memory: '64MB', locks: 0 }])
  })

  test('works on a partitioned table, as do rebuild, check and drop', async () => {
    await database.query(`CREATE TABLE parts (LIKE items) PARTITION BY RANGE (id);
      CREATE TABLE low PARTITION OF parts FOR VALUES FROM (0) TO (700);
      CREATE TABLE high PARTITION OF parts DEFAULT PARTITION BY HASH (id);
      CREATE TABLE high_all PARTITION OF high FOR VALUES WITH (MODULUS 1, REMAINDER 0);
      INSERT INTO parts SELECT * FROM items`)
    await createAcornIndex(kysely<unknown>(database), 'near').on('parts').column('embedding').concurrently().execute()
    expect(await listAcornIndexes(db())).toMatchObject([{ name: 'near', partitioned: true, valid: true }])
    expect(await indexNames(database, 'high_all')).toEqual(['high_all_near'])
    await rebuildAcornIndex(db(), 'near', { concurrently: true, with: { gamma: 2 } })
    expect(await acornIndexInfo(db(), 'low_near')).toMatchObject({ gamma: 2, liveNodes: 699 })
    await checkAcornIndex(db(), 'near')
    await dropAcornIndex(db(), 'near').concurrently().execute()
    expect(await indexNames(database, 'low')).toEqual([])
  })
})

test('a rebuild changes options, and clears what a failed one left', async () => {
  await near().execute()
  await leaveInvalid(database, 'REINDEX INDEX CONCURRENTLY near')
  expect(await indexNames(database)).toEqual(['near', 'near_ccnew (invalid)'])
  await rebuildAcornIndex(db(), 'near', { concurrently: true, with: { gamma: 1 } })
  expect(await indexNames(database)).toEqual(['near'])
  expect(await acornIndexInfo(db(), 'near')).toMatchObject({ gamma: 1 })
})

test('a rebuild that fails leaves the options as they were', async () => {
  await near().with({ m: 8 }).execute()
  const rebuild = rebuildAcornIndex(db(), 'near', { concurrently: true, with: { m: 9, dimensions: 3 } })
  await expect(rebuild).rejects.toThrow('dimensions')
  expect((await listAcornIndexes(db())).map(({ options }) => options)).toEqual([{ m: '8' }])
})

test('drop takes only acorn indexes', async () => {
  await near().execute()
  await expect(dropAcornIndex(db(), 'items_pkey').ifExists().execute()).rejects.toThrow('not an acorn index')
  expect(await dropAcornIndex(db(), 'near').execute()).toEqual({ dropped: true })
  expect(await dropAcornIndex(db(), 'near').ifExists().execute()).toEqual({ dropped: false })
  await expect(dropAcornIndex(db(), 'near').execute()).rejects.toThrow('does not exist')
})

describe('createAcornExtension', () => {
  const bare = useDatabase({ extensions: [] })

  test('is safe from several deploys at once', async () => {
    const created = await Promise.all([1, 2, 3].map(() => createAcornExtension(kysely(bare))))
    expect(created.flat()).toEqual(['acorn'])
  })
})
