import { afterEach, beforeEach, expect, test } from 'vitest'
import { createDatabase, type Database } from '../harness/index.js'
import { acornctl, acornctlError, acornctlJson } from './acornctl.js'
import { createItems, holdUpBuilds, indexNames, leaveInvalid, QUERY } from './items.js'

let database: Database
const move = (flags = '') => acornctlJson(database, `migrate from-pgvector ${flags}`.trim())

beforeEach(async () => {
  database = await createDatabase({ extensions: ['vector'] })
  await createItems(database, { type: 'vector(8)', rows: 1000 })
  await database.query(
    'CREATE INDEX items_hnsw ON items USING hnsw (embedding vector_cosine_ops) WITH (m = 12, ef_construction = 30)',
  )
})
afterEach(() => database.drop())

test('a dry run shows the plan and changes nothing', async () => {
  const { stdout } = await acornctl(database, 'migrate from-pgvector --dry-run --include price')
  expect(stdout).toContain('Replace public.items_hnsw (hnsw, ')
  expect(stdout).toContain(
    'create index concurrently "items_acorn" on "public"."items" using acorn (embedding vector_cosine_ops) ' +
      'include ("price") with (m = 12, ef_construction = 30);',
  )
  expect(await database.value("SELECT count(*)::int FROM pg_extension WHERE extname LIKE 'acorn%'")).toBe(0)
  expect(await acornctlError(database, 'migrate from-pgvector --include prize')).toContain('column "prize"')
})

test('the old index goes only when asked, and the new one then has its name and its queries', async () => {
  const { results } = await move('--include price')
  expect(results).toMatchObject([{ index: 'public.items_acorn', built: true, passed: true, dropped: false }])
  expect(results[0].recall).toBeGreaterThanOrEqual(0.95)
  expect(await indexNames(database)).toEqual(['items_acorn', 'items_hnsw'])
  expect((await acornctlJson(database, 'doctor')).findings).toContainEqual(
    expect.objectContaining({
      check: 'pgvector-index',
      level: 'warning',
      problem: expect.stringMatching(/items_hnsw beside .* items_acorn/),
    }),
  )

  expect((await move('--drop-old')).results).toMatchObject([
    { index: 'public.items_hnsw', built: false, dropped: true },
  ])
  // What a framework does at start-up.
  await database.query('CREATE INDEX IF NOT EXISTS items_hnsw ON items USING hnsw (embedding vector_cosine_ops)')
  expect(await indexNames(database)).toEqual(['items_hnsw'])
  const plan = await database.rows('EXPLAIN SELECT id FROM items ORDER BY embedding <=> $1 LIMIT 5', [
    JSON.stringify(QUERY),
  ])
  expect(JSON.stringify(plan)).toMatch(/AcornScan.*items_hnsw/)
  expect((await acornctl(database, 'migrate from-pgvector')).stdout).toBe('There is no hnsw or ivfflat index.\n')
})

test('each table takes the columns and expressions that it has, and a second run finds its index', async () => {
  await database.query(
    'CREATE TABLE bare (price int, v vector(3)); CREATE INDEX bare_hnsw ON bare USING hnsw (v vector_l2_ops)',
  )
  const flags = '--partition-by category --filter-by price,LOWER(title) --queries 10'
  expect((await move(flags)).results).toMatchObject(Array(2).fill({ built: true, passed: true }))
  const pairs = (await acornctlJson(database, 'doctor')).findings.filter(({ problem }: any) =>
    problem.includes(' beside '),
  )
  expect(pairs).toHaveLength(2)
  expect((await move(`${flags} --drop-old`)).results).toMatchObject(Array(2).fill({ built: false, dropped: true }))
  expect(await acornctlJson(database, 'index list')).toMatchObject([
    { name: 'bare_hnsw', partitionBy: null, filterBy: ['price'] },
    { name: 'items_hnsw', partitionBy: 'category', filterBy: ['price', 'lower(title)'] },
  ])
})

test('an index that misses the recall keeps its predecessor', async () => {
  await createItems(database, { table: 'hard', type: 'vector(64)', dimensions: 64, rows: 4000 })
  await database.query(`CREATE INDEX hard_ivf ON hard USING ivfflat (embedding) WITH (lists = 4);
    ALTER DATABASE ${database.name} SET acorn.ef_search = 1; ALTER DATABASE ${database.name} SET acorn.strategy = 'graph';
    ALTER DATABASE ${database.name} SET acorn.seeding = 'descent'`)
  const { status, stdout } = await acornctl(
    database,
    'migrate from-pgvector --table hard --drop-old --recall 1 --queries 20',
  )
  expect(stdout).toMatch(/recall 0\.\d+, below 1\. Kept public.hard_ivf/)
  expect([status, await indexNames(database, 'hard')]).toEqual([1, ['hard_ivf', 'hard_ivf_acorn']])
  expect(await indexNames(database)).toEqual(['items_hnsw'])
})

test('every kind of index is carried over, or left with a reason', async () => {
  await database.query(`
    CREATE INDEX twin ON items USING ivfflat (embedding vector_cosine_ops) WITH (lists = 4);
    CREATE INDEX "Cheap" ON items USING hnsw ((embedding::halfvec(8)) halfvec_ip_ops) WHERE price < 50;
    CREATE INDEX bits ON items USING hnsw ((binary_quantize(embedding)::bit(8)) bit_hamming_ops);
    CREATE TABLE parts (LIKE items) PARTITION BY HASH (id);
    CREATE TABLE even PARTITION OF parts FOR VALUES WITH (MODULUS 2, REMAINDER 0);
    CREATE TABLE odd PARTITION OF parts FOR VALUES WITH (MODULUS 2, REMAINDER 1);
    INSERT INTO parts SELECT * FROM items LIMIT 200;
    CREATE INDEX parts_hnsw ON parts USING hnsw (embedding vector_l1_ops);
    CREATE TABLE empty (v vector(3)); CREATE INDEX empty_hnsw ON empty USING hnsw (v vector_l2_ops)`)
  const { skipped } = await move('--drop-old --queries 10')
  expect(skipped).toEqual([{ index: 'public.bits', reason: 'acorn has no bit_hamming_ops' }])
  expect(await indexNames(database)).toEqual(['Cheap', 'bits', 'items_hnsw'])
  expect(await acornctlJson(database, 'index list')).toMatchObject([
    { name: 'empty_hnsw' },
    { name: 'Cheap', operatorClass: 'halfvec_ip_ops', predicate: '(price < 50)' },
    { name: 'items_hnsw' },
    { name: 'parts_hnsw', metric: 'l1', partitioned: true, valid: true },
  ])
})

test('a run that was cut off is finished by the next', async () => {
  await database.query('CREATE EXTENSION acorn_vector CASCADE')
  await leaveInvalid(
    database,
    'CREATE INDEX CONCURRENTLY items_acorn ON items USING acorn (embedding vector_cosine_ops)',
  )
  await move('--drop-old --no-rename --queries 10')
  expect(await indexNames(database)).toEqual(['items_acorn'])
})

test('the name stays with the new index when the drop of the old one is cut off', async () => {
  await move('--queries 10')
  const release = await holdUpBuilds(database)
  const impatient = { url: `${database.url}?lock_timeout=300` }
  expect(await acornctlError(impatient, 'migrate from-pgvector --drop-old --queries 10')).toContain('lock timeout')
  await release()
  expect(await acornctlJson(database, 'index list')).toMatchObject([{ name: 'items_hnsw' }])
  await move('--drop-old --queries 10')
  expect(await indexNames(database)).toEqual(['items_hnsw'])
})
