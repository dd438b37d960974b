import { beforeAll, expect, it } from 'vitest'
import { useDatabase } from '../harness/index.js'
import { createItems, itemRows, queryVector, search } from './items.js'
import { checkSearch } from './oracle.js'
import { euclidean } from './spaces.js'

const db = useDatabase()
const info = async () => (await db.rows(`SELECT * FROM acorn_index_info('items_acorn')`))[0]!

let params: string[]
beforeAll(async () => {
  await createItems(db, { rows: 1000 })
  params = [await queryVector(db, euclidean)]
})

it.each([
  { m: 32, gamma: 12, m_beta: 64, ef_construction: 40 },
  { m: 16, ef_construction: 64 },
  { m: 2, ef_construction: 4 },
  { m: 100, ef_construction: 1000 },
  { m: 2, gamma: 1, backbone: 0 },
  { gamma: 1 },
  { gamma: 64 },
  { m_beta: 0 },
  { m: 8, gamma: 4, m_beta: 32 },
  { backbone: 0 },
])('builds, grows and searches with %j', async (options) => {
  const clause = Object.entries(options).map(([name, value]) => `${name} = ${value}`)
  await createItems(db, { rows: 1000, options: clause.join() })
  await db.query(`INSERT INTO items ${itemRows(1001, 1100)}; SELECT acorn_check('items_acorn', true)`)
  expect(await info()).toMatchObject({ ...options, live_nodes: '1100', dimensions: 16 })
  for (const strategy of ['graph', 'sweep']) {
    for (const seeding of ['cells', 'descent']) {
      const settings = { 'acorn.strategy': strategy, 'acorn.seeding': seeding }
      for (const where of ['true', 'tenant = 3', 'score < 60']) {
        // The descent promises no recall under a filter, nor does a graph of two neighbors a node.
        const leastRecall = options.m === 2 || (seeding === 'descent' && where !== 'true') ? 0 : 0.7
        await checkSearch(db, search(where), { params, settings, leastRecall })
      }
    }
  }
})

it('keeps more neighbors with a greater gamma or m_beta', async () => {
  const degrees = []
  for (const options of ['gamma = 1', 'gamma = 8, m_beta = 32', 'gamma = 8, m_beta = 96']) {
    await createItems(db, { rows: 1000, options: `m = 16, ${options}` })
    degrees.push((await info()).mean_degree)
  }
  expect(degrees[0]).toBeLessThan(degrees[1])
  expect(degrees[1]).toBeLessThan(degrees[2])
})

it('takes changed options at the next rebuild', async () => {
  await createItems(db, { rows: 1000, options: 'm = 8' })
  await db.query(`ALTER INDEX items_acorn SET (m = 24); INSERT INTO items ${itemRows(1001, 1100)}`)
  expect((await info()).m).toBe(8)
  await checkSearch(db, search(), { params, settings: { 'acorn.strategy': 'graph' } })
  await db.query('REINDEX INDEX items_acorn')
  expect((await info()).m).toBe(24)
})

it('works harder with a wider beam', async () => {
  await createItems(db)
  const work = []
  for (const ef of [10, 200, 100_000]) {
    const settings = { 'acorn.strategy': 'graph', 'acorn.ef_search': ef }
    const { plan } = await checkSearch(db, search(), { params, settings, leastRecall: ef === 10 ? 0 : 1 })
    work.push(plan.scans[0]!['Distance Computations'])
  }
  expect(work[0]).toBeLessThan(work[1]!)
  expect(work[1]).toBeLessThan(work[2]!)
})

it('has the documented settings and no others', async () => {
  expect(await db.value(`SELECT jsonb_object_agg(name, boot_val) FROM pg_settings WHERE name LIKE 'acorn.%'`)).toEqual({
    'acorn.ef_search': '0',
    'acorn.enable_scan': 'on',
    'acorn.exact_threshold': 'on',
    'acorn.recall': '0.95',
    'acorn.seeding': 'cells',
    'acorn.simd': 'auto',
    'acorn.strategy': 'auto',
  })
})
