import { beforeAll, describe, expect, it } from 'vitest'
import { useDatabase } from '../harness/index.js'
import { createItems, createSamples, near, queryVector, search } from './items.js'
import { checkSearch } from './oracle.js'
import { rolledBack } from './session.js'
import { inSpace, space, spaces, useVectorDatabase } from './spaces.js'

const functions = {
  l2: 'l2_distance',
  ip: 'vector_negative_inner_product',
  cosine: 'cosine_distance',
  l1: 'l1_distance',
}
const orderBy = (key: string, direction = '') =>
  `SELECT id, ${key} AS distance FROM items WHERE tenant < 6 ORDER BY 2 ${direction} LIMIT 10`

describe('operands of mixed types', () => {
  const db = useVectorDatabase()

  describe.each(spaces.filter(({ type }) => type !== 'real[]'))('$name', (space) => {
    beforeAll(() => createItems(db, { space, rows: 4000 }))

    it.each([
      'embedding <~> $1::real[]',
      '$1::real[] <~> embedding',
      'embedding <~> (SELECT $1::real[])',
      'embedding <~> $1::real[]::vector',
      'embedding <~> $1::real[]::VECTOR(16)',
      'embedding::VECTOR <~> $1::real[]',
    ])('uses the index for %s', async (key) => {
      const params = [await db.value(`SELECT ${near()}`)]
      const sql = inSpace(space, orderBy(key))
      await checkSearch(db, sql, { params })
      await checkSearch(db, sql, { params, settings: { 'acorn.enable_scan': 'off' }, access: 'Index Scan' })
    })

    it('uses it for a real[] from a stable function, a setting or an outer row', async () => {
      const settings = { 'app.query': await db.value<string>(`SELECT ${near()}::text`) }
      await db.query(`SET app.query = '${settings['app.query']}'`)
      await checkSearch(db, inSpace(space, orderBy(`embedding <~> current_setting('app.query')::real[]`)))
      await checkSearch(db, inSpace(space, orderBy(`1 - (embedding <~> ${near()})`, 'DESC')))
      const lateral = `SELECT q AS part, n.* FROM generate_series(1, 3) q, LATERAL (${orderBy('embedding <~> sample(q)')}) n`
      await checkSearch(db, inSpace(space, lateral))
    })

    it("uses it for pgvector's function", async () => {
      const name = functions[space.metric].replace('vector', space.type)
      await checkSearch(db, orderBy(`${name}(embedding, ${near()}::${space.type})`))
      if (space.metric === 'ip')
        await checkSearch(db, orderBy(`inner_product(embedding, ${near()}::${space.type})`, 'DESC'))
    })

    it("gives an array the value that pgvector's cast would", async () => {
      const sql = `SELECT bool_and(embedding <~> ${near()} = embedding <~> ${near()}::VECTOR) FROM items WHERE id < 50`
      expect(await db.value(inSpace(space, sql))).toBe(true)
    })

    it("raises pgvector's error for a vector of another length", async () => {
      const params = [await queryVector(db, space, 0, 3)]
      const error = { code: '22000', message: expect.stringMatching(/dimensions/) }
      await expect(db.query(search('true', 10, space), params)).rejects.toMatchObject(error)
    })
  })

  it('uses an index on a cast to halfvec, and reranks outside', async () => {
    const cosine = space('vector', 'cosine')
    await createItems(db, { space: cosine })
    await db.query(
      'DROP INDEX items_acorn; CREATE INDEX ON items USING acorn ((embedding::halfvec(16)) halfvec_cosine_ops)',
    )
    const params = [await queryVector(db, cosine)]
    await checkSearch(db, orderBy('embedding::halfvec(16) <=> $1'), { params })
    await checkSearch(db, orderBy(`embedding::halfvec(16) <=> ${near()}`))
    const candidates = '(SELECT * FROM items ORDER BY embedding::halfvec(16) <=> $1::vector::halfvec(16) LIMIT 40) s'
    await checkSearch(db, search('true', 10, cosine, candidates), { params })
    await checkSearch(db, search('true', 10, cosine), { params, access: 'none' })
  })

  it('uses partial indexes on a column that holds vectors of several lengths', async () => {
    await db.query(`
      CREATE TABLE models AS SELECT id, 8 + id % 2 * 4 AS model, sample(id, 8 + id % 2 * 4)::vector AS embedding
        FROM generate_series(1, 8000) id;
      CREATE INDEX ON models USING acorn ((embedding::vector(8))) WHERE model = 8;
      CREATE INDEX ON models USING acorn (embedding) WHERE model = 12;
      ANALYZE models`)
    for (const [model, column] of [
      [8, 'embedding::vector(8)'],
      [12, 'embedding'],
    ]) {
      const select = `SELECT id, ${column} <-> sample(0, ${model})::vector AS distance FROM models WHERE model = ${model}`
      // The second clause rejects enough rows to make the scan look at the table, where the other lengths are.
      for (const clause of ['true', 'id % 1000 < 2']) {
        await checkSearch(db, `${select} AND ${clause} ORDER BY 2 LIMIT 10`, {
          settings: { 'acorn.strategy': 'graph' },
        })
      }
    }
  })

  it('uses an index on a real[] column cast to vector', async () => {
    await createItems(db, { rows: 4000 })
    await db.query('DROP INDEX items_acorn; CREATE INDEX ON items USING acorn ((embedding::vector(16)))')
    await checkSearch(db, orderBy(`embedding::vector(16) <-> ${near()}::vector`))
  })

  it("leaves pgvector's own indexes working, and wins beside them under a filter", async () => {
    const l2 = space('vector', 'l2')
    await createItems(db, { space: l2, rows: 4000 })
    // pgvector's levels cannot be seeded, and a sparser graph than its default now and then misses the nearest rows.
    await db.query('CREATE INDEX ON items USING hnsw (embedding vector_l2_ops)')
    const params = [await queryVector(db, l2)]
    for (const where of ['tenant = 3', 'score < 100', 'heap_score < 2000'])
      await checkSearch(db, search(where), { params })
    await rolledBack(db, async () => {
      await db.query('DROP INDEX items_acorn')
      await checkSearch(db, search().replace('$1', near()), { access: 'Index Scan' })
    })
  })

  it('refuses a dimensions option that contradicts the type', async () => {
    await db.query('CREATE TABLE typed (embedding vector(3))')
    const error = { code: '22023', message: expect.stringMatching(/dimensions/) }
    await expect(db.query('CREATE INDEX ON typed USING acorn (embedding) WITH (dimensions = 4)')).rejects.toMatchObject(
      error,
    )
  })
})

describe('extensions in schemas of their own', () => {
  const db = useDatabase({ extensions: [] })

  it('work outside search_path, after a move, and without the bridge', async () => {
    await createSamples(db)
    await db.query(`
      CREATE SCHEMA "Their Vectors"; CREATE SCHEMA "Our Index"; CREATE SCHEMA bridge; CREATE SCHEMA moved;
      CREATE EXTENSION vector SCHEMA "Their Vectors";
      CREATE EXTENSION acorn SCHEMA "Our Index";
      CREATE EXTENSION acorn_vector SCHEMA bridge;
      CREATE TABLE items AS SELECT id, id % 12 AS tenant, sample(id) AS plain, sample(id)::"Their Vectors".vector AS embedding
        FROM generate_series(1, 4000) id;
      CREATE INDEX ON items USING acorn (plain "Our Index".real_cosine_ops) INCLUDE (tenant);
      CREATE INDEX ON items USING acorn (embedding bridge.vector_cosine_ops) INCLUDE (tenant);
      ANALYZE items`)
    const check = async (column: string, schema: string, cast = '') =>
      checkSearch(await db.connect(), orderBy(`1 - (${column} OPERATOR(${schema}.<=>) ${near()}${cast})`, 'DESC'))
    await check('plain', '"Our Index"')
    await check('embedding', '"Their Vectors"', '::"Their Vectors".vector')
    await check('embedding', 'bridge')

    await db.query(
      ['vector', 'acorn', 'acorn_vector'].map((name) => `ALTER EXTENSION ${name} SET SCHEMA moved`).join(';'),
    )
    await db.query('INSERT INTO items VALUES (0, 0, sample(0), sample(0))')
    await check('plain', 'moved')
    await check('embedding', 'moved')

    await db.query('DROP EXTENSION acorn_vector CASCADE; DROP EXTENSION vector CASCADE')
    await check('plain', 'moved')
  })
})
