import { expect, it } from 'vitest'
import { useDatabase } from '../harness/index.js'

const db = useDatabase()

/** The backend's private memory, in MB. */
const megabytes = `substring(pg_read_file('/proc/self/status') FROM 'RssAnon:\\s*(\\d+)')::int / 1024.0`

it('a hashed IN list keeps nothing from one rescan to the next', async () => {
  await db.query(`
    CREATE TABLE items AS SELECT id, id % 10 AS kind, jsonb_build_object('k', id % 50) AS doc, ARRAY[id, 1]::real[] AS v
      FROM generate_series(1, 500) id;
    CREATE INDEX ON items USING acorn (v) INCLUDE (kind, doc);
    ANALYZE items;
    SET acorn.strategy = prefilter; SET enable_memoize = off`)
  const list = Array.from({ length: 1000 }, (_, number) => `'${number}'`)
  const samples = await db.rows<{ used: string }>(`
    SELECT ${megabytes} AS used FROM generate_series(1, 1000) n,
      LATERAL (SELECT id FROM items WHERE kind = n % 10 AND doc ->> 'k' IN (${list}) ORDER BY v <-> '{0,0}' LIMIT 1) found
    WHERE CASE WHEN found.id > 0 THEN n IN (100, 1000) END`)
  expect(samples).toHaveLength(2)
  // A table left by each rescan would add 29 MB.
  expect(Number(samples[1]!.used) - Number(samples[0]!.used)).toBeLessThan(4)
})

it('a hundred clauses on 64 partitions take little more than with no index', async () => {
  const partitions = Array.from(
    { length: 64 },
    (_, number) => `CREATE TABLE part${number} PARTITION OF parted FOR VALUES WITH (MODULUS 64, REMAINDER ${number})`,
  )
  await db.query(`
    CREATE TABLE parted (id int, name text, v real[]) PARTITION BY HASH (id);
    ${partitions.join(';')};
    INSERT INTO parted SELECT id, md5(id::text), ARRAY[id, 1] FROM generate_series(1, 3200) id;
    CREATE INDEX ON parted USING acorn (v) INCLUDE (name);
    ANALYZE parted`)
  const where = Array.from({ length: 100 }, (_, number) => `name <> 'x${number}'`).join(' AND ')
  const used = async (settings: string) => {
    const session = await db.connect()
    await session.query(settings)
    const search = `SELECT id FROM parted WHERE ${where} ORDER BY v <-> '{0,0}' LIMIT 1`
    const plan = JSON.stringify((await session.query(`EXPLAIN ${search}`)).rows)
    const { rows } = await session.query(`SELECT ${megabytes} AS used FROM (${search}) found`)
    await session.end()
    return { megabytes: Number(rows[0].used), isAcorn: plan.includes('AcornScan') }
  }
  const [plain, acorn] = [await used('SET enable_indexscan = off'), await used('SET acorn.strategy = prefilter')]
  expect([plain.isAcorn, acorn.isAcorn]).toEqual([false, true])
  // A full memo for each clause would add 200 MB.
  expect(acorn.megabytes - plain.megabytes).toBeLessThan(24)
})
