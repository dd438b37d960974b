import { beforeAll, describe, expect, it } from 'vitest'
import { useDatabase } from '../harness/index.js'
import { check, explain, search } from './oracle.js'

const fill = (from: number, to: number, bytes: number) => `
  INSERT INTO items SELECT id, ARRAY[id % 61, id / 61], 'name ' || id / 10, jsonb_build_object('file', id / 10),
    left((SELECT string_agg(md5(id || ' ' || n), '') FROM generate_series(1, 50) n), ${bytes})
  FROM generate_series(${from}, ${to}) id`
const table = 'CREATE TABLE items (id int, embedding real[], name text, doc jsonb, body text)'
const index = 'CREATE INDEX items_acorn ON items USING acorn (embedding) INCLUDE (body, name, doc)'
const settings = 'ANALYZE items; SET enable_seqscan = off; SET acorn.strategy = prefilter'

describe.each([
  ['a build', `${fill(1, 3000, 1000)}; ${index}`],
  ['inserts', `${index}; ${fill(1, 3000, 1000)}`],
])('a dictionary that long texts have filled in %s', (_, steps) => {
  const db = useDatabase()
  beforeAll(() => db.query(`${table}; ${steps}; ${settings}`))

  it('leaves some of them to the heap', async () => {
    const matches = await check(db, `body > 'f'`, 'lossy')
    expect((await explain(db, search(`body > 'f'`)))['Heap Fetches']).toBeGreaterThan(matches)
  })

  it('still takes short values', async () => {
    expect(await check(db, `name > 'name 290'`)).toBeGreaterThan(0)
    expect(await check(db, `(doc ->> 'file')::int BETWEEN 290 AND 294`)).toBe(50)
    await db.query(`SELECT acorn_check('items_acorn', true)`)
  })
})

describe('a column whose values are too long to store', () => {
  const db = useDatabase()

  it('is planned as a Heap Filter too', async () => {
    await db.query(`${table}; ${fill(1, 200, 1500)}; ${index}; ${settings}`)
    expect((await explain(db, search(`body LIKE 'a%'`)))['Heap Filter']).toContain('body')
  })
})
