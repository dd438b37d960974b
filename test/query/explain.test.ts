import { beforeAll, describe, expect, it } from 'vitest'
import { useDatabase } from '../harness/index.js'
import { createItems, near, queryVector, search } from './items.js'
import { checkSearch } from './oracle.js'
import { explain, scanOf } from './plan.js'
import { rolledBack, withSettings } from './session.js'
import { euclidean } from './spaces.js'

const db = useDatabase()
let params: string[]

beforeAll(async () => {
  await createItems(db, { rows: 30_000 })
  params = [await queryVector(db, euclidean)]
})

describe('EXPLAIN', () => {
  const sql = search('tenant < 6 AND btree_score < 100 AND heap_score % 2 < 1').replace('$1', near())
  const planned = [
    'Index',
    'Order By',
    'Strategy',
    'Estimated Selectivity',
    'Index Filter',
    'Bitmap Filter',
    'Heap Filter',
  ]
  const measured = ['Distance Computations', 'Filter Checks', 'Heap Fetches', 'Late Rows']
  const output = (options: string) =>
    withSettings(db, { 'acorn.strategy': 'graph' }, async () => {
      const query = { text: `EXPLAIN (${options}) ${sql}`, rowMode: 'array', types: { getTypeParser: () => String } }
      return (await db.query(query as never)).rows.join('\n')
    })

  it.each([
    ['TEXT', (key: string) => `  ${key}: `],
    ['YAML', (key: string) => `  ${key}: `],
    ['JSON', (key: string) => `"${key}": `],
    ['XML', (key: string) => `<${key.replaceAll(' ', '-')}>`],
  ])('has every key in %s', async (format, label) => {
    const plain = await output(`FORMAT ${format}`)
    const analyzed = await output(`FORMAT ${format}, ANALYZE, VERBOSE, BUFFERS, SETTINGS`)
    expect(plain).toContain(format === 'TEXT' ? 'Custom Scan (AcornScan) on items' : 'AcornScan')
    expect(planned.filter((key) => !plain.includes(label(key)))).toEqual([])
    expect(measured.filter((key) => plain.includes(label(key)))).toEqual([])
    expect([...planned, ...measured].filter((key) => !analyzed.includes(label(key)))).toEqual([])
    expect(analyzed).toContain('acorn.strategy')
    if (format === 'JSON') expect(JSON.parse(analyzed)).toHaveLength(1)
  })

  it('shows each clause where it runs', async () => {
    const scan = await withSettings(db, { 'acorn.strategy': 'graph' }, () => scanOf(db, sql))
    expect(scan).toMatchObject({
      Index: 'items_acorn',
      Strategy: 'graph',
      'Index Filter': '(tenant < 6)',
      'Bitmap Filter': '(btree_score < 100)',
      'Heap Filter': '((heap_score % 2) < 1)',
    })
  })

  it.each([
    ['true', 1],
    ['score < 5000', 0.5],
    ['tenant = 3', 1 / 12],
    ['score < 100', 0.01],
  ])('estimates the selectivity of %s', async (where, share) => {
    const ratio = (await scanOf(db, search(where), params))['Estimated Selectivity'] / share
    expect(ratio).toBeGreaterThan(0.7)
    expect(ratio).toBeLessThan(1.4)
  })

  it('counts the work of a search, over all loops', async () => {
    const one = await scanOf(db, search('tenant = 3'), params)
    expect(one['Heap Fetches']).toBeGreaterThanOrEqual(10)
    expect(one['Distance Computations']).toBeGreaterThan(one['Heap Fetches'])
    expect(one['Filter Checks']).toBeGreaterThan(one['Heap Fetches'])
    const thrice = `SELECT FROM generate_series(1, 3) q, LATERAL (${search('tenant = 3 AND id <> -q')}) n`
    expect((await scanOf(db, thrice, params))['Heap Fetches']).toBeGreaterThanOrEqual(30)
  })

  it('describes a scan that never ran, and a generic plan', async () => {
    const idle = await scanOf(db, search('tenant = 3 AND (SELECT false)'), params)
    expect(idle).toMatchObject({ 'Actual Loops': 0, 'Heap Fetches': 0 })
    if (db.major < 16) return
    const results = await db.query(`SELECT; EXPLAIN (GENERIC_PLAN) ${search('tenant = $2', '$3')}`)
    expect(JSON.stringify((results as any)[1].rows)).toContain('Index Filter: (tenant = $2)')
  })
})

describe('the planner', () => {
  it('walks for a broad filter and ranks for a rare one', async () => {
    expect((await scanOf(db, search('score < 5000'), params)).Strategy).not.toBe('prefilter')
    expect((await scanOf(db, search('score < 3'), params)).Strategy).toBe('prefilter')
  })

  it('leaves one row by its key to the B-tree', async () => {
    expect((await explain(db, search('id = 7'), params)).access).toBe('none')
  })

  it.each(['graph', 'sweep', 'prefilter'])('obeys acorn.strategy = %s', async (strategy) => {
    const { plan } = await checkSearch(db, search('tenant < 6'), { params, settings: { 'acorn.strategy': strategy } })
    expect(plan.scans[0]!.Strategy).toBe(strategy)
    expect(plan.scans[0]!.Fallback).toBeUndefined()
  })
})

describe('with wrong statistics', () => {
  // Column statistics are rolled back with the transaction.
  const misled = (statistics: string, test: () => Promise<void>) =>
    rolledBack(db, async () => {
      await db.query(statistics)
      await test()
    })
  const scan = async (where: string) => (await checkSearch(db, search(where), { params })).plan.scans[0]!
  const scores = (expression: string) => `
    CREATE TEMP TABLE honest AS SELECT * FROM items;
    TRUNCATE items;
    INSERT INTO items (id, score, btree_score, heap_score)
      SELECT id, ${expression}, ${expression}, ${expression} FROM honest;
    ANALYZE items;
    TRUNCATE items;
    DROP INDEX items_acorn;
    INSERT INTO items SELECT * FROM honest;
    CREATE INDEX items_acorn ON items USING acorn (embedding) INCLUDE (score)`

  it('turns exact, or narrows the field, when far fewer rows match', () =>
    misled(scores('score / 1000'), async () => {
      const included = await scan('score < 5')
      expect(included['Estimated Selectivity']).toBeGreaterThan(0.4)
      expect(included.Fallback).toMatch(/prefilter$/)
      expect(included['Heap Fetches']).toBeLessThanOrEqual(15)
      const indexed = await scan('btree_score < 5')
      expect(indexed['Heap Fetches']).toBeLessThan(2000)
      const bare = await scan('heap_score < 5')
      expect(bare['Narrowed By']).toBe('heap pass')
      expect(bare['Heap Fetches']).toBeLessThan(5000)
    }))

  it('walks when far more rows match', () =>
    misled(scores('score * 1000'), async () => {
      const included = await scan('score < 9000')
      expect(included['Estimated Selectivity']).toBeLessThan(0.009)
      expect(included.Fallback).toMatch(/^prefilter -> (graph|sweep)/)
      expect(included['Distance Computations'], `${included.Fallback}, beam ${included['Ef Search']}`).toBeLessThan(
        10_000,
      )
    }))

  it('answers with none at all', () =>
    misled(`DELETE FROM pg_statistic WHERE starelid = 'items'::regclass`, async () => {
      for (const where of ['score < 5', 'score < 9000', 'score = 7', 'score <> 7', 'tenant = 3']) {
        const { 'Distance Computations': distances, 'Heap Fetches': fetches } = await scan(where)
        expect(distances, where).toBeLessThan(10_000)
        expect(fetches, where).toBeLessThan(100)
      }
    }))

  it('uses the index on a table that has grown since it was analyzed empty', async () => {
    await db.query(`
      CREATE TABLE grown (LIKE items) WITH (autovacuum_enabled = off);
      CREATE INDEX ON grown USING acorn (embedding) INCLUDE (tenant);
      ANALYZE grown;
      INSERT INTO grown SELECT * FROM items WHERE id <= 4000`)
    for (const where of ['true', 'tenant = 3']) await checkSearch(db, search(where, 10, euclidean, 'grown'), { params })
  })
})
