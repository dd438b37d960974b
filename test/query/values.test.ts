import { beforeAll, describe, expect, it } from 'vitest'
import { createSamples, search } from './items.js'
import { checkSearch } from './oracle.js'
import { expectRecall, workload } from './recall.js'
import { metrics, type Space, space, types, useVectorDatabase, type VectorType } from './spaces.js'

const db = useVectorDatabase()
const QUERIES = 10

beforeAll(() => createSamples(db))

/** Fills `source` with rows 1 to `rows`, and with queries under ids from 0 down. */
async function createSource(rows: number, vector: string) {
  await db.query(`
    DROP TABLE IF EXISTS source;
    CREATE TABLE source (id int, embedding real[]);
    ALTER TABLE source ALTER embedding SET STORAGE EXTERNAL;
    INSERT INTO source SELECT id, ${vector} FROM generate_series(${1 - QUERIES}, ${rows}) id`)
}

/** Builds an index on the first `built` rows, inserts the others, and searches. */
async function expectFullRecall(space: Space, built: number, queries = QUERIES) {
  await db.query(`
    DROP TABLE IF EXISTS items;
    CREATE TABLE items (id int, tenant int, embedding ${space.type}) WITH (autovacuum_enabled = off);
    ALTER TABLE items ALTER embedding SET STORAGE EXTERNAL;
    INSERT INTO items SELECT id, id % 4, embedding FROM source WHERE id BETWEEN 1 AND ${built};
    CREATE INDEX items_acorn ON items USING acorn (embedding ${space.name}) INCLUDE (tenant);
    INSERT INTO items SELECT id, id % 4, embedding FROM source WHERE id > ${built};
    ANALYZE items`)
  const vectors = await db.rows(`SELECT embedding::${space.type}::text FROM source WHERE id BETWEEN $1 AND 0`, [
    1 - queries,
  ])
  const lists = vectors.map((row) => [row.embedding])
  const unfiltered = await workload(db, search('true', 10, space), lists)
  await expectRecall(db, unfiltered)
  await expectRecall(db, unfiltered, { 'acorn.strategy': 'graph' })
  await expectRecall(db, unfiltered, { 'acorn.strategy': 'prefilter' }, 1)
  await checkSearch(db, search('tenant = 1', 10, space), { params: lists[0]!, settings: { 'acorn.strategy': 'graph' } })
  // A threshold relies on the codes' error bounds.
  const bound = unfiltered.queries[0]!.expected[4]!.distance
  const within = search(`embedding ${space.operator} $1 <= $2`, 1000, space)
  await checkSearch(db, within, { params: [...lists[0]!, bound], settings: { 'acorn.strategy': 'graph' } })
}

/** Each distance, with the types in turn. */
const spacesOf = (candidates: VectorType[], turn: number) =>
  metrics.map((metric, n) => space(candidates[(n + turn) % candidates.length]!, metric))

describe.each([
  { dimensions: 1, rows: 2000 },
  { dimensions: 3, rows: 2000 },
  { dimensions: 67, rows: 1000 },
  { dimensions: 1536, rows: 400 },
  { dimensions: 3072, rows: 150 },
  { dimensions: 16_000, rows: 40 },
])('$dimensions dimensions', ({ dimensions, rows }) => {
  beforeAll(() => createSource(rows, `sample(id, ${dimensions})`))

  it.each(spacesOf(types, rows))('$name', async (space) => {
    await expectFullRecall(space, rows * 0.75, dimensions > 1000 ? 4 : QUERIES)
    expect(await db.value(`SELECT dimensions FROM acorn_index_info('items_acorn')`)).toBe(dimensions)
  })
})

const wide = types.filter((type) => type !== 'halfvec')

describe.each([
  { name: 'values near 1e-20', element: 'x * 1e-20', types: wide },
  { name: 'values near 1e15', element: 'x * 1e15', types: wide },
  { name: 'values near the greatest real', element: 'x * 1e38', types: ['real[]'] },
  { name: 'subnormal values', element: 'sign(x) * (abs(x) + 0.01) * 1e-40', types: ['real[]'] },
  { name: 'one huge row', element: 'CASE WHEN id IN (7, 1900) THEN x * 1e12 ELSE x END', types: wide },
  { name: 'one huge element', element: 'CASE WHEN id IN (7, 1900) AND j = 3 THEN 60000 ELSE x END', types },
  { name: 'one huge dimension', element: 'CASE WHEN j = 3 THEN x * 1000 ELSE x END', types },
  { name: 'a large common offset', element: 'x + 1000', types: wide },
  { name: 'very uneven norms', element: 'x * 10 ^ (3 * noise(id, -5))', types },
  { name: 'later rows far larger', element: 'CASE WHEN id > 1500 OR id % 2 = -1 THEN x * 1e6 ELSE x END', types: wide },
  { name: 'later rows far away', element: 'CASE WHEN id > 1500 OR id % 2 = -1 THEN x + 500 ELSE x END', types: wide },
  {
    name: 'later rows far smaller',
    element: 'CASE WHEN id > 1500 OR id % 2 = -1 THEN x / 1e6 ELSE x END',
    types: wide,
  },
  { name: 'sparse vectors', element: 'CASE WHEN j = 1 OR pick(id, j, 5) = 0 THEN x ELSE 0 END', types },
  { name: 'zeros and ones', element: '(x > 0 OR j = 1)::int', types },
] as { name: string; element: string; types: VectorType[] }[])('$name', ({ element, types }) => {
  beforeAll(() => createSource(2000, `ARRAY(SELECT ${element} FROM unnest(sample(id)) WITH ORDINALITY u (x, j))`))

  it.each(spacesOf(types, element.length))('$name', (space) => expectFullRecall(space, 1500))
})
