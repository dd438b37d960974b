import fc from 'fast-check'
import { loadRows } from 'kysely-acorn'
import { beforeAll, expect, test } from 'vitest'
import { useLoader } from './loader.js'

const { db, load, refusal } = useLoader()
// Outside the search path, as hosted servers install it.
beforeAll(() => db.query('CREATE SCHEMA extensions; CREATE EXTENSION vector SCHEMA extensions'))

test.each(['vector', 'halfvec'] as const)("%s holds what the server's own cast gives", async (vectorType) => {
  const element = fc.oneof(
    fc.float({ min: -65_000, max: 65_000, noNaN: true }),
    fc.integer({ min: -5000, max: 5000 }).map((n) => n * 2 ** -25),
    fc.integer({ min: 2048, max: 9000 }),
  )
  const vectors = fc.sample(fc.array(element, { minLength: 40, maxLength: 40 }), { seed: 3, numRuns: 300 })
  const rows = vectors.map((embedding) => ({ embedding, plain: embedding }))
  const { columns } = await loadRows(db.pool, rows, { table: vectorType, vectorType, types: { plain: 'real[]' } })
  expect(columns[0]?.type).toBe(`extensions.${vectorType}(40)`)
  expect(
    await db.value(
      `SELECT count(*)::int FROM ${vectorType} WHERE embedding::text = plain::extensions.${vectorType}::text`,
    ),
  ).toBe(300)
})

test("a file of bare vectors fills a table's only vector column, within its limits", async () => {
  await db.query('CREATE TABLE items (id bigint GENERATED ALWAYS AS IDENTITY, v extensions.halfvec(2))')
  expect((await load('a.jsonl', '[1,2]', { table: 'items' })).rows).toEqual([{ id: 1, v: '[1,2]' }])
  expect(await refusal('a.jsonl', '[1,2]\n[1,2,3]', { table: 'items' })).toMatch(/^line 2, column "v": .*have 2$/)
  expect(await refusal('a.jsonl', '[1,65520]', { table: 'items' })).toMatch(/element 2 .*out of range for halfvec/)
})

test('16,000 dimensions load, and one more is refused', async () => {
  const file = (length: number) => `id,embedding\n1,"[${Array(length).fill(-0.123456789)}]"`
  expect((await load('a.csv', file(16_000), { vectorType: 'vector' })).types.embedding).toBe('extensions.vector(16000)')
  expect(await refusal('a.csv', file(16_001), { vectorType: 'vector' })).toMatch(/^line 2, .*the limit is 16000/)
})
