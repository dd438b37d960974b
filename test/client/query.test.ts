import { CamelCasePlugin, sql } from 'kysely'
import {
  castVector,
  cosineDistance,
  cosineSimilarity,
  createAcornExtension,
  createAcornIndex,
  explainSearch,
  fuseRankings,
  l1Distance,
  l2Distance,
  measureRecall,
  negativeInnerProduct,
  parseVector,
  toVector,
  type Vector,
  withSearchOptions,
} from 'kysely-acorn'
import pg from 'pg'
import { beforeAll, describe, expect, test } from 'vitest'
import { hasPgvector, useDatabase } from '../harness/index.js'
import { createItems, kysely, QUERY } from './items.js'

const sum = (a: number[], b: number[], term: (x: number, y: number) => number) =>
  a.reduce((total, x, at) => total + term(x, b[at]!), 0)
const dot = (a: number[], b: number[]) => sum(a, b, (x, y) => x * y)

const METRICS = [
  {
    metric: 'l2',
    helper: l2Distance,
    operator: '<->',
    of: (a: number[]) => Math.hypot(...a.map((x, at) => x - QUERY[at]!)),
  },
  { metric: 'ip', helper: negativeInnerProduct, operator: '<#>', of: (a: number[]) => -dot(a, QUERY) },
  {
    metric: 'cosine',
    helper: cosineDistance,
    operator: '<=>',
    of: (a: number[]) => 1 - dot(a, QUERY) / Math.hypot(...a) / Math.hypot(...QUERY),
  },
  { metric: 'l1', helper: l1Distance, operator: '<+>', of: (a: number[]) => sum(a, QUERY, (x, y) => Math.abs(x - y)) },
] as const

const TYPES = hasPgvector ? ['real[]', 'vector(8)', 'halfvec(8)'] : ['real[]']
const extensions = [hasPgvector ? 'acorn_vector' : 'acorn']

describe('SQL text', () => {
  const database = useDatabase({ extensions: [] })

  test.each(METRICS)('$metric is the bare operator on a bound vector', ({ helper, operator }) => {
    const query = kysely(database)
      .selectFrom('items')
      .select('id')
      .orderBy((eb) => helper(eb.ref('embedding'), new Float32Array([1, 0.5])))
    expect(query.compile()).toMatchObject({
      sql: `select "id" from "items" order by ("embedding" ${operator} $1::real[])`,
      parameters: ['{1,0.5}'],
    })
  })

  test('a schema qualifies operators and casts, from the call or from the dialect', () => {
    const half = (options?: { schema: string }) =>
      l2Distance(castVector(sql.ref<number[]>('e'), 'halfvec', 2, options), [1, 2], options)
    const expected = '(cast("e" as "Ex t"."halfvec"(2)) operator("Ex t".<->) $1::real[])'
    expect(half({ schema: 'Ex t' }).compile(kysely(database)).sql).toBe(expected)
    expect(half().compile(kysely(database, { acorn: { extensionSchema: 'Ex t' } })).sql).toBe(expected)
  })

  test('a column name in place of an expression is refused', () => {
    expect(() => l2Distance('embedding' as never, QUERY)).toThrow('must be an expression')
  })
})

describe.each(TYPES)('on %s', (type) => {
  const database = useDatabase({ extensions })
  const db = () => kysely(database, { acorn: {} })
  beforeAll(async () => {
    await createItems(database, { type })
    for (const { metric } of METRICS) {
      await createAcornIndex(db(), metric).on('items').column('embedding', metric).include(['category']).execute()
    }
  })

  test.each(METRICS)('$metric uses its index and agrees with JavaScript', async ({ metric, helper, of }) => {
    const matching = db().selectFrom('items').select('embedding').where('category', '=', 'c3')
    const query = matching
      .select((eb) => helper(eb.ref('embedding'), QUERY).as('distance'))
      .orderBy('distance')
      .limit(5)
    const exact = (await matching.execute()).map((row) => of(row.embedding)).sort((a, b) => a - b)
    const { rows, plan, recall } = await measureRecall(db(), query, { strategy: 'prefilter' })
    expect(rows.map((row) => row.distance)).toEqual(exact.slice(0, 5).map((distance) => expect.closeTo(distance, 2)))
    expect(plan.scans).toMatchObject([{ index: metric, indexFilter: expect.stringContaining('category') }])
    expect(recall).toBe(1)
  })

  test('the index serves a similarity, a subquery and a lateral join', async () => {
    const items = db().selectFrom('items').select('items.id')
    const first = db().selectFrom('items').select('embedding').where('id', '=', 1)
    const lateral = db()
      .selectFrom('items as seed')
      .where('seed.id', '<', 4)
      .crossJoinLateral((outer) =>
        outer
          .selectFrom('items')
          .select('items.id')
          .orderBy((eb) => l2Distance(eb.ref('items.embedding'), eb.ref('seed.embedding')))
          .limit(1)
          .as('near'),
      )
      .select('near.id')
      .orderBy('seed.id')
    const bySubquery = items.orderBy((eb) => l2Distance(eb.ref('embedding'), first)).limit(1)
    const bySimilarity = items.orderBy((eb) => cosineSimilarity(eb.ref('embedding'), QUERY), 'desc').limit(3)
    for (const query of [lateral, bySubquery, bySimilarity])
      expect((await explainSearch(db(), query)).usesIndex).toBe(true)
    expect(await lateral.execute()).toEqual([{ id: 1 }, { id: 2 }, { id: 3 }])
    expect(await bySubquery.execute()).toEqual([{ id: 1 }])
  })

  test('arrays go in as they are and come back parsed', async () => {
    const row = { category: 'new', price: 1, title: '' }
    const halves = QUERY.map((_, at) => at / 2)
    const inserted = await db()
      .insertInto('items')
      .values(
        [halves, Float32Array.from(halves), toVector(halves)].map((embedding, at) => ({
          ...row,
          id: -1 - at,
          embedding,
        })),
      )
      .returning('embedding')
      .execute()
    expect(inserted).toEqual(Array(3).fill({ embedding: halves }))
    await db()
      .insertInto('items')
      .values({ ...row, id: -4, embedding: halves })
      .execute()
    const updated = await db()
      .updateTable('items')
      .set({ embedding: halves.toReversed() })
      .where('id', '=', -4)
      .returning('embedding')
      .execute()
    expect(updated).toEqual([{ embedding: halves.toReversed() }])
  })

  test("Kysely's own dialect needs only toVector and parseVector", async () => {
    const pool = new pg.Pool(database.config)
    const { embedding } = await kysely({ pool })
      .insertInto('items')
      .values({ id: -9, category: 'new', price: 1, title: '', embedding: toVector(Array(8).fill(2)) })
      .returning('embedding')
      .executeTakeFirstOrThrow()
    await pool.end()
    // Text on another pool shows that the dialect left pg's global parsers alone.
    expect(typeof embedding).toBe(type === 'real[]' ? 'object' : 'string')
    expect(parseVector(embedding)).toEqual(Array(8).fill(2))
  })
})

describe('AcornDialect', () => {
  const database = useDatabase()

  test('binds number arrays to other array columns without loss', async () => {
    await database.query('CREATE TABLE lists (ints int[], bigs int8[], doubles float8[], words text[])')
    const row = { ints: [1, 2], bigs: [2 ** 53 - 1], doubles: [0.1 + 0.2, 1e-300], words: [7] }
    const stored = await kysely<any>(database, { acorn: {} })
      .insertInto('lists')
      .values(row)
      .returningAll()
      .executeTakeFirst()
    expect(stored).toEqual({ ...row, bigs: ['9007199254740991'], words: ['7'] })
  })

  if (hasPgvector) {
    test('parses a type that was created after the connection opened', async () => {
      await kysely(database, { acorn: {} })
        .connection()
        .execute(async (connection) => {
          expect(await createAcornExtension(connection, { pgvector: true })).toEqual(['vector', 'acorn_vector'])
          for (const _ of [1, 2])
            expect((await sql`select '[1,2]'::vector as v`.execute(connection)).rows).toEqual([{ v: [1, 2] }])
        })
    })
  }
})

describe('explainSearch and measureRecall', () => {
  const database = useDatabase()
  const nearest = (limit = 10) =>
    kysely(database)
      .selectFrom('items')
      .select('id')
      .orderBy((eb) => l2Distance(eb.ref('embedding'), QUERY))
      .limit(limit)
  beforeAll(async () => {
    await createItems(database)
    await database.query('CREATE INDEX near ON items USING acorn (embedding) INCLUDE (price)')
  })

  test('report the plan and its counters', async () => {
    const query = nearest().where('price', '<', 50).where(sql`length(title)`, '>', 6)
    const { scans, executionMs } = await explainSearch(kysely(database), query, { strategy: 'graph', efSearch: 40 })
    expect(scans).toMatchObject([{ index: 'near', strategy: 'graph', efSearch: 40 }])
    const [scan] = scans
    expect(scan!.indexFilter).toContain('price')
    expect(scan!.heapFilter).toContain('title')
    expect(scan!.estimatedSelectivity).toBeCloseTo(0.5 / 3, 1)
    for (const count of [scan!.distanceComputations, scan!.filterChecks, scan!.heapFetches, executionMs])
      expect(count).toBeGreaterThan(0)
    expect((await explainSearch(kysely(database), query, { analyze: false })).scans[0]).not.toHaveProperty(
      'heapFetches',
    )
  })

  test('fused rankings score each id by its best rank in each, and the nearest come from the index', async () => {
    const db = kysely(database)
    const near = (await nearest(3).execute()).map(({ id }) => id)
    const listed = db
      .selectFrom(
        sql<{
          id: number
          place: number
        }>`(select * from unnest(${[0, near[2], 0]}::int[]) with ordinality l (id, place))`.as('l'),
      )
      .select('id')
      .orderBy('place')
    const query = db
      .selectFrom(fuseRankings([nearest(3), listed], { k: 1, weights: [1, 3] }).as('fused'))
      .selectAll()
      .orderBy('score', 'desc')
    expect(await query.execute()).toEqual([
      { id: 0, score: 3 / 2 },
      { id: near[2], score: 1 / 4 + 3 / 3 },
      { id: near[0], score: 1 / 2 },
      { id: near[1], score: 1 / 3 },
    ])
    expect((await explainSearch(db, query)).usesIndex).toBe(true)
    expect(() => fuseRankings([listed], { weights: [1, 2] })).toThrow('one weight')
    expect(() => fuseRankings([listed], { k: -1 })).toThrow('k must be')
  })

  test('exact uses no index', async () => {
    const { plan, usesIndex } = await explainSearch(kysely(database), nearest(), { exact: true })
    expect(usesIndex).toBe(false)
    expect(JSON.stringify(plan)).toContain('Seq Scan')
  })

  test('an explained write is rolled back', async () => {
    const { usesIndex } = await explainSearch(
      kysely(database),
      kysely(database).deleteFrom('items').where('id', 'in', nearest()),
    )
    expect(usesIndex).toBe(true)
    expect(await database.value('SELECT count(*)::int FROM items')).toBe(3000)
  })

  test('recall counts the rows that the exact answer has and the search lacks', async () => {
    const shifted = sql`select n from generate_series(1, 4) g,
      lateral (select g + (current_setting('enable_indexscan') = 'on')::int as n) shift`
    expect((await measureRecall(kysely(database), shifted)).recall).toBe(0.75)
    expect((await measureRecall(kysely(database), sql`select n::float8 as distance from (${shifted}) s`)).recall).toBe(
      0.75,
    )
  })
})

describe.each(TYPES.slice(0, 2))(
  'quoted names, CamelCasePlugin and an extension off the search_path, on %s',
  (type) => {
    const database = useDatabase({ extensions: [] })

    test('work together', async () => {
      type Shop = { shopItems: { itemId: number; itemPrice: number; titleVector: Vector } }
      const root = kysely<Shop>(database, { acorn: { extensionSchema: 'Ex.t' }, plugins: [new CamelCasePlugin()] })
      const db = root.withSchema('myShop')
      await createAcornExtension(root, { schema: 'Ex.t', pgvector: type !== 'real[]' })
      await createItems(database, { type: type === 'real[]' ? type : `"Ex.t".${type}` })
      await database.query(`CREATE SCHEMA my_shop;
      CREATE TABLE my_shop.shop_items AS SELECT id AS item_id, price AS item_price, embedding AS title_vector FROM items;
      ANALYZE my_shop.shop_items`)
      await createAcornIndex(db, 'byTitle')
        .on('shopItems')
        .column('titleVector')
        .include(['itemPrice'])
        .where('itemId', '>', 0)
        .execute()

      const query = db
        .selectFrom('shopItems')
        .select('itemId')
        .where('itemId', '>', 0)
        .orderBy((eb) => l2Distance(eb.ref('titleVector'), QUERY))
        .limit(2)
      expect((await explainSearch(db, query)).scans).toMatchObject([{ index: 'by_title' }])
      expect(await query.execute()).toEqual(
        await withSearchOptions(root, { exact: true }, async (trx) => (await trx.executeQuery(query)).rows),
      )
      expect(await query.execute()).toEqual(Array(2).fill({ itemId: expect.any(Number) }))
    })
  },
)
