import { beforeAll, describe, expect, it } from 'vitest'
import { useDatabase } from '../harness/index.js'
import { createSamples, near } from './items.js'
import { checkAnswer, checkSearch } from './oracle.js'
import { explain, scanOf } from './plan.js'
import { ids, rolledBack } from './session.js'

const db = useDatabase()
const ROWS = 5000
const d = `(v <=> ${near()})`

// One row in five has no vector, and one in fifty a zero vector, whose cosine distance is NaN.
beforeAll(async () => {
  await createSamples(db)
  await db.query(`
    CREATE TABLE chunks WITH (autovacuum_enabled = off) AS
      SELECT id, id / 10 AS document, repeat('x', 300) AS body,
             CASE WHEN id % 50 = 1 THEN array_fill(0::real, '{16}') WHEN id % 5 > 0 THEN sample(id) END AS v
      FROM generate_series(1, ${ROWS}) id;
    ALTER TABLE chunks ADD PRIMARY KEY (id);
    CREATE INDEX ON chunks USING acorn (v real_cosine_ops);
    ANALYZE chunks`)
})

describe('rows with no distance', () => {
  it.each([
    ['a bound on the similarity', `1 - ${d} > 0.3 ORDER BY 1 - ${d} DESC LIMIT 110`, 200],
    ['IS NOT NULL', `v IS NOT NULL ORDER BY 1 - ${d} DESC LIMIT 110`, 200],
    ['a bound that no row meets', `${d} < 0.0001 ORDER BY ${d} LIMIT 10`, 50],
  ])('are not fetched under %s', async (_, rest, most) => {
    const { plan } = await checkSearch(db, `SELECT id, 1 - ${d} AS distance FROM chunks WHERE ${rest}`)
    expect(plan.scans[0]!['Heap Fetches']).toBeLessThan(most)
  })

  it('lead the groups only where a group has no other row', () =>
    rolledBack(db, async () => {
      await db.query(
        'UPDATE chunks SET v = NULL WHERE document = 7; UPDATE chunks SET v = sample(id) WHERE document = 9',
      )
      await db.query(`UPDATE chunks SET v = array_fill(0::real, '{16}') WHERE document = 8 AND v IS NOT NULL`)
      for (const key of [`max(1 - ${d})`, `1 - min${d}`]) {
        const sql = `SELECT document, ${key} FROM chunks WHERE v IS NOT NULL GROUP BY 1 ORDER BY 2 DESC, 1 LIMIT 5`
        const plan = await checkAnswer(db, sql, { settings: { 'acorn.strategy': 'prefilter' } })
        expect(plan?.access).toBe('AcornScan')
      }
    }))
})

describe('a radius', () => {
  const count = (radius: number) => `SELECT count(*), sum(id) FROM chunks WHERE ${d} < ${radius}`

  it('turns to the index when few rows pass', async () => {
    const [scan] = (await checkAnswer(db, count(0.1)))!.scans
    expect(scan!['Rows Read In Order']).toBeLessThan(ROWS / 10)
    expect(scan!['Heap Fetches']).toBeLessThan(ROWS / 10)
  })

  it('stays with the table when most do', async () => {
    expect((await checkAnswer(db, count(3)))!.scans[0]).toMatchObject({ 'Rows Read In Order': ROWS, 'Heap Fetches': 0 })
  })

  it('stops at the first match', async () => {
    const scan = await scanOf(db, `SELECT EXISTS (SELECT FROM chunks WHERE ${d} < 3)`)
    expect(scan).toMatchObject({ 'Rows Read In Order': 2, 'Distance Computations': 0 })
  })

  it.each([
    [0.03, 'AcornScan'],
    [3, 'none'],
  ])('of %d, newest first, is served by %s', async (radius, access) => {
    const sql = `SELECT id FROM chunks WHERE ${d} < ${radius} ORDER BY id DESC LIMIT 100`
    expect((await checkAnswer(db, sql))!.access).toBe(access)
  })

  it('raises no error while it is planned', async () => {
    await explain(db, `SELECT id FROM chunks WHERE v <=> '{1,2}' < 0.1 ORDER BY id DESC LIMIT 20`, [], false)
  })
})

it.each([
  ['rows', `SELECT id FROM chunks WHERE id % 3 > 0 ORDER BY ${d}`],
  ['groups', `SELECT document AS id FROM chunks GROUP BY 1 ORDER BY min${d}`],
])('gives every page of %s one plan, and no row twice', async (_, sql) => {
  const pages = Array.from({ length: 6 }, (_, page) => `${sql} LIMIT 20 OFFSET ${20 * page}`)
  const [seen, strategies] = [new Set<number>(), new Set<string>()]
  for (const page of pages) {
    strategies.add((await scanOf(db, page)).Strategy)
    for (const id of await ids(db, page)) seen.add(id)
  }
  expect([seen.size, strategies.size]).toEqual([120, 1])
})

it('uses the index on a table that was analyzed while nearly empty', async () => {
  const fill = (rows: number) => `INSERT INTO refilled SELECT id, sample(id) FROM generate_series(1, ${rows}) id`
  await db.query(`CREATE TABLE refilled (id int, v real[]) WITH (autovacuum_enabled = off); ${fill(1500)}`)
  await db.query('DELETE FROM refilled WHERE id < 1500')
  await db.query('VACUUM ANALYZE refilled')
  await db.query(`CREATE INDEX ON refilled USING acorn (v real_cosine_ops); ${fill(4000)}`)
  await checkSearch(db, `SELECT id, ${d} AS distance FROM refilled WHERE id <> 1500 ORDER BY 2 LIMIT 10`)
})

describe.each([
  ['first', ['by_tenant', 'plain']],
  ['last', ['plain', 'by_tenant']],
] as const)('an index by tenant, made %s, beside a plain one', (name, order) => {
  const columns = { by_tenant: '(tenant, v)', plain: '(v, tenant)' }
  const LARGE = 1000
  const twenty = Array.from({ length: 20 }, (_, n) => n).join()

  beforeAll(() =>
    db.query(`
      CREATE TABLE ${name} WITH (autovacuum_enabled = off) AS
        SELECT id, CASE WHEN pick(id, 1, 10) < 3 THEN ${LARGE} ELSE id % 50 END AS tenant,
               ARRAY[noise(id, 1), noise(id, 2)]::real[] AS v
        FROM generate_series(1, 100000) id;
      ${order.map((index) => `CREATE INDEX ${name}_${index} ON ${name} USING acorn ${columns[index]}`).join(';')};
      ALTER TABLE ${name} ALTER tenant SET STATISTICS 400;
      ANALYZE ${name}`),
  )

  it.each([
    ['tenant = 7', 'by_tenant'],
    [`tenant = ${LARGE}`, 'by_tenant'],
    [`tenant IN (${twenty})`, 'plain'],
    [`tenant = ANY (ARRAY(SELECT unnest('{${twenty}}'::int[])))`, 'plain'],
    ['tenant <> 7', 'plain'],
    ['true', 'plain'],
  ])('serves %s from %s', async (where, index) => {
    const scan = await scanOf(db, `SELECT id FROM ${name} WHERE ${where} ORDER BY v <-> '{0,0}' LIMIT 10`)
    expect(scan.Index).toBe(`${name}_${index}`)
  })
})
