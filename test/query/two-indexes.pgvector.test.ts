import { beforeAll, expect, it } from 'vitest'
import { useDatabase } from '../harness/index.js'
import { createSamples, near } from './items.js'
import { checkSearch } from './oracle.js'
import { rolledBack } from './session.js'

const db = useDatabase({ extensions: ['acorn_vector'] })
const select = `SELECT items.id, v <=> ${near()}::vector AS distance FROM items`

beforeAll(async () => {
  await createSamples(db)
  await db.query(`
    CREATE TABLE items AS
      SELECT id, id % 50 AS team, repeat('x', 1200) AS body, sample(id)::vector(16) AS v FROM generate_series(1, 3000) id;
    CREATE INDEX ON items USING acorn (v vector_cosine_ops) INCLUDE (team);
    CREATE TABLE teams AS SELECT generate_series(1, 3) AS team;
    ANALYZE items, teams`)
})

it.each([
  'hnsw (v vector_cosine_ops) WITH (m = 4, ef_construction = 8)',
  'ivfflat (v vector_cosine_ops) WITH (lists = 60)',
])('a filtered search keeps its count beside %s', (method) =>
  rolledBack(db, async () => {
    await db.query(`CREATE INDEX ON items USING ${method}`)
    for (const rest of ['WHERE team = 7', 'WHERE team + 0 < 10', 'JOIN teams USING (team)']) {
      const { rows, plan } = await checkSearch(db, `${select} ${rest} ORDER BY 2 LIMIT 20`, { access: 'any' })
      expect(rows).toHaveLength(20)
      expect(plan.access, rest).not.toBe('Index Scan')
    }
  }),
)
