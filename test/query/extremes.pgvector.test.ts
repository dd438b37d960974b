import { beforeAll, describe, it } from 'vitest'
import { checkSearch } from './oracle.js'
import { useVectorDatabase } from './spaces.js'

// pgvector adds up in single precision, so its distance to these rows is not the true one.
const extremes = `(-1, '[1e-25,0,0]'), (-2, '[3e38,-3e38,0]'), (-3, '[1e25,1e25,0]')`
const db = useVectorDatabase()

describe.each(['built', 'inserted'])('rows whose sums underflow or overflow, %s', (how) => {
  beforeAll(async () => {
    const insert = `INSERT INTO items VALUES ${extremes}`
    const build = `CREATE INDEX ON items USING acorn (embedding vector_cosine_ops);
                   CREATE INDEX ON items USING acorn (embedding vector_ip_ops);
                   CREATE INDEX ON items USING acorn (embedding vector_l2_ops)`
    await db.query(`
      DROP TABLE IF EXISTS items;
      SELECT setseed(0.1);
      CREATE TABLE items AS
        SELECT id, ARRAY[random(), random(), random()]::vector(3) AS embedding FROM generate_series(1, 2000) id;
      ${how === 'built' ? `${insert}; ${build}` : `${build}; ${insert}`};
      ANALYZE items`)
  })

  it.each([
    ['embedding <=> $1', 'ASC'],
    ['1 - (embedding <=> $1)', 'DESC'],
    ['embedding <#> $1', 'ASC'],
    ['inner_product(embedding, $1)', 'DESC'],
    ['embedding <-> $1', 'ASC'],
  ])('come in the order of the operator for %s %s', async (key, direction) => {
    const sql = `SELECT id, ${key} AS distance FROM items ORDER BY 2 ${direction} LIMIT 5`
    await checkSearch(db, sql, { params: ['[2,2,3]'], settings: { 'acorn.strategy': 'prefilter' } })
  })
})
