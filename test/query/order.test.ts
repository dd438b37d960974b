import { beforeAll, describe, expect, it } from 'vitest'
import { useDatabase } from '../harness/index.js'
import { createSamples } from './items.js'
import { checkAnswer, checkSearch, withoutIndex } from './oracle.js'
import { explain } from './plan.js'
import { ids, rolledBack, withSettings } from './session.js'

const db = useDatabase()
const ROWS = 6000
// The narrowest beam on points with no clusters misses many of the nearest rows.
const settings = { 'acorn.strategy': 'graph', 'acorn.ef_search': 1 }

/** The distance from a vector whose nearest row the search misses. */
let d: string
/** A join that keeps that row and two farther ones, and that no scan can take as its filter. */
let joined: string

beforeAll(async () => {
  await createSamples(db)
  await db.query(`
    CREATE TABLE points AS SELECT id, scattered(id, 48) AS v FROM generate_series(1, ${ROWS}) id;
    CREATE INDEX ON points USING acorn (v) WITH (m = 4);
    CREATE TABLE far AS SELECT -id AS id, array_fill((100 + id)::real, '{48}') AS v FROM generate_series(1, 200) id;
    CREATE INDEX ON far USING acorn (v);
    CREATE TABLE steps AS SELECT n / 100.0 AS step FROM generate_series(0, 1000) n;
    CREATE INDEX ON steps (step);
    ANALYZE points, far, steps`)
  for (let n = 1; n < 50 && !joined; n++) {
    d = `(v <-> scattered(${-n}, 48))`
    const top = `SELECT id FROM points ORDER BY ${d} LIMIT 20`
    const [nearest] = await withoutIndex(db, top)
    const found = await withSettings(db, settings, () => ids(db, top))
    if (found.includes(nearest!.id)) continue
    await db.query(`CREATE TABLE kept AS SELECT ARRAY[${nearest!.id}, ${found[0]}, ${found[19]}] AS ids; ANALYZE kept`)
    joined = 'points JOIN kept ON array_position(ids, id) > 0'
  }
  expect(joined).toBeDefined()
})

const check = async (sql: string, more = {}) => {
  const plan = await checkAnswer(db, sql, { settings: { ...settings, ...more } })
  expect(plan?.access, sql).toBe('AcornScan')
  return plan!
}
const few = (key: string) => `(SELECT id, ${key} AS d FROM ${joined} ORDER BY 2 LIMIT 4) s`
const all = (key: string) => `(SELECT id, ${key} AS d FROM points ORDER BY 2) s`
const sorted = { enable_hashagg: 'off', enable_hashjoin: 'off' }

describe('a row that the search finds late', () => {
  it('takes its place below the LIMIT', async () => {
    const plan = await check(`SELECT id, ${d} FROM ${joined} ORDER BY 2 LIMIT 4`)
    expect(plan.scans[0]!['Late Rows']).toBeGreaterThan(0)
  })

  it.each([
    ['GROUP BY', () => `SELECT d, count(*) FROM ${few(`floor(${d} * 4)`)} GROUP BY d ORDER BY d`],
    ['DISTINCT', () => `SELECT DISTINCT d FROM ${few(`floor(${d} * 4)`)} ORDER BY d`],
    ['an ordered aggregate', () => `SELECT array_agg(id ORDER BY d) FROM ${few(d)}`],
    ['a window', () => `SELECT id, lag(id) OVER (ORDER BY d) FROM ${few(d)} ORDER BY d`],
    ['a rank', () => `SELECT id, row_number() OVER (ORDER BY ${d}) FROM ${joined} ORDER BY ${d} LIMIT 4`],
    ['a row lock', () => `SELECT id FROM ${joined} ORDER BY ${d} LIMIT 4 FOR UPDATE OF points`],
    ['a LIMIT with no ORDER BY', () => `SELECT id FROM (SELECT id FROM ${joined} ORDER BY ${d}) s LIMIT 4`],
  ])('is in order for %s', async (_, sql) => {
    await check(sql(), sorted)
  })

  it('is in order on the last page', async () => {
    const sql = `SELECT id, ${d} AS distance FROM points ORDER BY 2 LIMIT 20 OFFSET ${ROWS - 15}`
    await checkSearch(db, sql, { settings, leastRecall: 0 })
  })
})

describe('the scan is exact for', () => {
  it.each([
    ['a window of the outer query', () => `SELECT first_value(id) OVER (ORDER BY d) FROM ${all(d)} LIMIT 1`],
    [
      'groups of the outer query',
      () => `SELECT d, count(*) FROM ${all(`round(${d}::numeric, 1)`)} GROUP BY d ORDER BY d LIMIT 2`,
    ],
    [
      'min over UNION ALL',
      () => `SELECT min(d) FROM (SELECT d FROM ${all(d)} UNION ALL (SELECT ${d} FROM far ORDER BY 1)) u`,
    ],
    [
      'WITH TIES',
      () =>
        `SELECT count(*), sum(id) FROM (SELECT id FROM points ORDER BY floor(${d} * 2) FETCH FIRST ROW WITH TIES) s`,
    ],
    ['a LIMIT that turns out NULL', () => `SELECT id FROM ${all(d)} LIMIT (SELECT max(id) FROM far WHERE id > 0)`],
  ])('%s', async (_, sql) => {
    await check(sql(), sorted)
  })

  it('a merge join of the outer query', async () => {
    const sql = `SELECT d FROM ${all(`round(${d}::numeric, 2)`)} JOIN steps ON step = d ORDER BY d LIMIT 5`
    const plan = await check(sql, { ...sorted, enable_nestloop: 'off' })
    expect(plan.nodes.map((node) => node['Node Type'])).toContain('Merge Join')
  })

  it('a cursor with no LIMIT, over a Merge Append', () =>
    rolledBack(db, async () => {
      const sql = `SELECT id FROM (SELECT * FROM points UNION ALL SELECT * FROM far) u ORDER BY ${d}`
      const cursor = `DECLARE found CURSOR FOR ${sql}`
      await withSettings(db, settings, async () => {
        expect((await explain(db, cursor, [], false)).scans).toHaveLength(2)
        await db.query(cursor)
      })
      expect(await db.rows('FETCH ALL FROM found')).toEqual(await withoutIndex(db, sql))
    }))
})

it.each([
  ['a LIMIT', () => `SELECT id FROM points ORDER BY ${d} LIMIT 5`],
  ['a tie-breaker', () => `SELECT id FROM points ORDER BY ${d}, id LIMIT 5`],
  ['a row lock', () => `SELECT id FROM points ORDER BY ${d} LIMIT 5 FOR UPDATE SKIP LOCKED`],
  ['a left join', () => `SELECT id FROM points LEFT JOIN steps ON step = id ORDER BY ${d} LIMIT 5`],
  ['a LIMIT outside a subquery', () => `SELECT id FROM ${all(d)} LIMIT 5`],
  ['a Merge Append', () => `SELECT id FROM (SELECT * FROM points UNION ALL SELECT * FROM far) u ORDER BY ${d} LIMIT 5`],
])('%s needs neither an exact scan nor a Sort', async (_, sql) => {
  const { scans, nodes } = await withSettings(db, settings, () => explain(db, sql()))
  expect(scans[0]!.Strategy).toBe('graph')
  expect(nodes.map((node) => node['Node Type'])).not.toContain('Sort')
})

it('keeps the rows that a cast from real to numeric rounds into a threshold', async () => {
  await db.query(`
    CREATE TABLE same AS SELECT id, '{1.000004, 0}'::real[] AS v FROM generate_series(1, 100) id;
    CREATE INDEX ON same USING acorn (v)`)
  const sql = `SELECT count(*)::int FROM (SELECT FROM same WHERE (v <-> '{0,0}')::real::numeric <= 1 ORDER BY v <-> '{0,0}' LIMIT 5) s`
  await check(sql, { 'acorn.strategy': 'prefilter' })
  expect(await db.value(sql)).toBe(5)
})
