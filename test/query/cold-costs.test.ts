import { expect, it } from 'vitest'
import { useCluster } from '../harness/index.js'
import { createSamples, near } from './items.js'
import { scanOf } from './plan.js'
import { withSettings } from './session.js'

const cluster = useCluster({ settings: { shared_buffers: '2MB' } })

it('pays for a bitmap, to spare fetches, once the table outgrows the caches', async () => {
  const db = await cluster.createDatabase()
  await createSamples(db)
  await db.query(`
    CREATE TABLE notes AS SELECT id, id % 100 AS kind, repeat('x', 1500) AS body, sample(id) AS embedding
      FROM generate_series(1, 6000) id;
    CREATE INDEX ON notes (kind);
    CREATE INDEX ON notes USING acorn (embedding);
    ANALYZE notes`)
  const scan = (cache: string) =>
    withSettings(db, { effective_cache_size: cache }, () =>
      scanOf(db, `SELECT id FROM notes WHERE kind < 50 ORDER BY embedding <-> ${near()} LIMIT 10`),
    )
  const [warm, cold] = [await scan('1GB'), await scan('2MB')]
  expect(warm['Heap Filter']).toBe('(kind < 50)')
  expect(cold['Bitmap Filter']).toBe('(kind < 50)')
  expect(cold['Heap Fetches']).toBeLessThan(warm['Heap Fetches'])
})
