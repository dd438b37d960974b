import { beforeAll, expect, test } from 'vitest'
import { useDatabase } from '../harness/index.js'
import { check, createItems, explain, ids, search } from './oracle.js'
import { effort, Random } from './random.js'

const db = useDatabase()

beforeAll(() =>
  createItems(db, {
    flag: ['bool', ['true', 'false']],
    size: ['int', ['1', '2', '3', '4']],
    price: ['numeric', ['1', '1.00000000000000000001', '1.00000000000000000002', '2', 'NaN', '0']],
    word: ['text', ['oak', 'elm', 'chêne', 'oak'.repeat(400)]],
    tags: ['text[]', ['{}', '{a}', '{a,NULL}', '{b,NULL}', '{a,b}', '{c}']],
    meta: ['jsonb', ['{}', '{"k": "v"}', '{"k": "w"}']],
  }),
)

test('an AND with one unsupported part still filters under OR', async () => {
  const where = 'size = 1 OR (size = 2 AND id + 0 < 100)'
  await check(db, where, 'lossy')
  const fetches = (await explain(db, search(where)))['Heap Fetches']
  expect(fetches).toBeLessThanOrEqual(Number(await db.value('SELECT count(*) FROM items WHERE size <= 2')))
})

test('an OR with one unsupported part runs on the heap, and its negation does not', async () => {
  await check(db, 'size = 1 OR id + 0 < 100', 'heap')
  await check(db, '(size = 1 OR id + 0 < 100) IS FALSE', 'lossy')
})

test('generated trees of supported, lossy and unsupported clauses', async () => {
  const random = new Random(11)
  const leaves = [
    ...['flag', 'flag IS NULL', 'size < 3', 'size > 1', 'size IN (1, NULL)', 'size IS DISTINCT FROM 2', 'size % 2 = 0'],
    ...['price = 1.00000000000000000001', 'price > 1.00000000000000000001', 'price <= 1'],
    ...[`word = 'oak'`, `word LIKE '%k'`, `word ~* 'E'`, `word IN ('elm', NULL)`, `meta->>'k' = 'v'`],
    ...[`'a' = ANY (tags)`, `tags && '{b}'`, 'id % 3 = 0', 'nullif(id % 3, 0) = 1'],
    ...[
      `current_user <> ''`,
      'nullif(current_user, current_user) = current_user',
      'size = nullif(pg_backend_pid(), 0)',
    ],
  ]
  const tree = (depth: number): string => {
    const part = () => `(${depth && random.below(4) ? tree(depth - 1) : random.pick(leaves)})`
    return random.pick([
      () => random.several(2, 3, part, ' AND '),
      () => random.several(2, 3, part, ' OR '),
      () => `NOT ${part()}`,
      () => `${part()} IS ${random.pick(['', 'NOT '])}${random.pick(['TRUE', 'FALSE', 'UNKNOWN'])}`,
    ])()
  }
  let filtered = 0
  for (let round = 0; round < 400 * effort; round++) {
    const where = tree(3)
    expect(await ids(db, search(where)), where).toEqual(await ids(db, `SELECT id FROM items WHERE ${where}`))
    const plan = await db.rows(`EXPLAIN ${search(where)}`)
    if (JSON.stringify(plan).includes('Index Filter')) filtered++
  }
  expect(filtered).toBeGreaterThan(200 * effort)
})

test.each(['portable', 'avx2', 'auto'])('acorn.simd = %s gives the same rows', async (level) => {
  await db.query(`SET acorn.simd = ${level}`)
  expect(await check(db, `size BETWEEN 2 AND 3 AND price >= 2 AND tags && '{a}'`)).toBeGreaterThan(0)
})
