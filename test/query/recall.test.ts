import { beforeAll, describe, expect, it } from 'vitest'
import { sequence } from '../data/random.js'
import { createItems, queryVector, search } from './items.js'
import { scanOf } from './plan.js'
import { expectRecall, type Workload, workload } from './recall.js'
import { withSettings } from './session.js'
import { inSpace, type Space, someSpaces, useVectorDatabase } from './spaces.js'

const db = useVectorDatabase()
const DIMENSIONS = 32
const QUERIES = 30

/** Each filter's exact answers. They hold for any index on the same rows. */
async function workloads(space: Space): Promise<Record<string, Workload>> {
  const lists: Record<'plain' | 'near' | 'far', unknown[][]> = { plain: [], near: [], far: [] }
  const clusters = inSpace(
    space,
    'SELECT array_agg(cluster ORDER BY d) FROM (SELECT cluster, avg(embedding <~> $1) d FROM items WHERE id < 500 GROUP BY 1) s',
  )
  for (const n of sequence(QUERIES)) {
    const vector = await queryVector(db, space, n, DIMENSIONS)
    const order = await db.value<number[]>(clusters, [vector])
    lists.plain.push([vector])
    lists.near.push([vector, order.slice(0, 2)])
    lists.far.push([vector, order.slice(-3)])
  }
  const of = (where: string, list = lists.plain, limit = 10) => workload(db, search(where, limit, space), list)
  return {
    'no filter': await of('true'),
    'no filter, LIMIT 100': await of('true', lists.plain.slice(0, 10), 100),
    '50%': await of('score < 5000'),
    '1 of 12': await of('tenant = 3'),
    '1%': await of('score < 100'),
    '0.1%': await of('score < 10'),
    'positive correlation': await of('cluster = ANY($2)', lists.near),
    'negative correlation': await of('cluster = ANY($2)', lists.far),
    '10%, by a B-tree': await of('btree_score < 1000'),
  }
}

describe.each(someSpaces)('$name', (space) => {
  let filters: Record<string, Workload>
  beforeAll(async () => {
    await createItems(db, { space, rows: 20_000, dimensions: DIMENSIONS })
    filters = await workloads(space)
  })

  const expectEach = async (settings = {}, names = Object.keys(filters), least = 0.95) => {
    for (const name of names) await expectRecall(db, { name, ...filters[name]! }, settings, least)
  }
  // The paper's descent can end in the wrong cluster, and under a narrow filter no edge leads out of it.
  const expectDescent = (least: number) =>
    expectEach({ 'acorn.strategy': 'graph', 'acorn.seeding': 'descent' }, ['no filter', 'positive correlation'], least)
  const key = `USING acorn (embedding ${space.name})`
  const included = `${key} INCLUDE (tenant, cluster, score)`
  const rebuild = (definition: string) =>
    db.query(`DROP INDEX items_acorn; CREATE INDEX items_acorn ON items ${definition}`)

  it('reaches 0.95 at default settings', () => expectEach())

  it.each(['graph', 'sweep'])('reaches it under %s', (strategy) => expectEach({ 'acorn.strategy': strategy }))

  it('comes close from the descent', () => expectDescent(0.9))

  it('reaches it in a plain Index Scan', () =>
    expectEach({ 'acorn.enable_scan': 'off' }, [
      'no filter',
      'no filter, LIMIT 100',
      '1 of 12',
      'positive correlation',
    ]))

  it('does so without reading every code', async () => {
    const { sql, queries } = filters['no filter']!
    const scan = await scanOf(db, sql, queries[0]!.params)
    expect(scan['Distance Computations']).toBeLessThan(5000)
    expect(scan['Heap Fetches']).toBeLessThan(60)
  })

  it('gives the same rows with every set of vector instructions', async () => {
    const { sql, queries } = filters['50%']!
    const run = (simd: string) =>
      withSettings(db, { 'acorn.simd': simd }, () => Promise.all(queries.map(({ params }) => db.rows(sql, params))))
    const reference = await run('portable')
    for (const simd of ['auto', 'avx512', 'avx2', 'neon']) expect(await run(simd), simd).toEqual(reference)
  })

  it('reaches it with no INCLUDE', async () => {
    await rebuild(key)
    await expectEach()
  })

  const variant = [
    'gamma = 1',
    'backbone = 0',
    'm = 32, gamma = 12, m_beta = 64, ef_construction = 40',
    'gamma = 1, backbone = 0',
  ][someSpaces.indexOf(space)]
  it(`reaches it with ${variant}, built by the portable kernels`, async () => {
    await withSettings(db, { 'acorn.simd': 'portable' }, () => rebuild(`${included} WITH (${variant})`))
    await expectEach()
    await expectDescent(0.75)
  })

  const order = someSpaces.indexOf(space) % 2 === 0 ? 'id' : 'cluster'
  it(`reaches it when filled by inserts in order of ${order}`, async () => {
    await db.query('CREATE TEMP TABLE copied AS TABLE items; TRUNCATE items')
    await rebuild(included)
    await db.query(`INSERT INTO items SELECT * FROM copied ORDER BY ${order}; DROP TABLE copied; ANALYZE items`)
    await expectEach()
    await expectEach({ 'acorn.strategy': 'graph' })
    await expectDescent(0.9)
  })
})
