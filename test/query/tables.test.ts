import { beforeAll, describe, expect, it } from 'vitest'
import { createItems, itemRows, queryVector, search } from './items.js'
import { checkSearch, type Expectation } from './oracle.js'
import { scanOf } from './plan.js'
import { rolledBack, strategies } from './session.js'
import { euclidean, inSpace, someSpaces, useVectorDatabase } from './spaces.js'

const db = useVectorDatabase()
const graph = { 'acorn.strategy': 'graph' }

describe.each(someSpaces.slice(1, 3))('$name', (space) => {
  let params: string[]
  beforeAll(async () => {
    await createItems(db, { space })
    params = [await queryVector(db, space)]
  })

  const check = (sql: string, expectation?: Expectation) =>
    checkSearch(db, inSpace(space, sql), { params, ...expectation })
  const after = (change: string, test: () => Promise<unknown>) =>
    rolledBack(db, async () => {
      await db.query(inSpace(space, change))
      await test()
    })
  const acorn = `USING acorn (embedding ${space.name})`

  it('uses an index on an expression', () => {
    const key = '((embedding::real[])[1:8]::VECTOR)'
    return after(`CREATE INDEX prefix ON items USING acorn (${key} ${space.name}) INCLUDE (tenant)`, async () => {
      const sql = `SELECT id, ${key} <~> $1 AS distance FROM items WHERE tenant = 3 ORDER BY 2 LIMIT 10`
      const params = [await queryVector(db, space, 0, 8)]
      expect((await check(sql, { params })).plan.scans[0]!.Index).toBe('prefix')
      await check(sql, { params, settings: { 'acorn.enable_scan': 'off', enable_sort: 'off' }, access: 'Index Scan' })
      await check(sql.replace('1:8', '2:9'), { params, access: 'none' })
    })
  })

  it('uses a partial index only where its predicate holds', () =>
    after(`DROP INDEX items_acorn; CREATE INDEX ON items ${acorn} INCLUDE (score) WHERE tenant < 6`, async () => {
      for (const where of ['tenant < 6', 'tenant = 3', 'tenant IN (1, 2) AND score < 5000']) {
        await check(search(where, 10, space))
      }
      for (const where of ['true', 'tenant < 7', 'tenant = 3 OR score < 5000']) {
        await check(search(where, 10, space), { settings: graph, access: 'none' })
      }
    }))

  it('merges the scans of partitions, and prunes them', () =>
    after(
      `CREATE TABLE parted (LIKE items) PARTITION BY RANGE (tenant);
       CREATE TABLE low PARTITION OF parted FOR VALUES FROM (0) TO (4);
       CREATE TABLE middle PARTITION OF parted FOR VALUES FROM (4) TO (10) PARTITION BY HASH (id);
       CREATE TABLE even PARTITION OF middle FOR VALUES WITH (MODULUS 2, REMAINDER 0);
       CREATE TABLE odd PARTITION OF middle FOR VALUES WITH (MODULUS 2, REMAINDER 1);
       CREATE TABLE empty PARTITION OF parted FOR VALUES FROM (100) TO (200);
       CREATE TABLE rest (spare int, LIKE items);
       ALTER TABLE rest DROP spare;
       ALTER TABLE parted ATTACH PARTITION rest DEFAULT;
       INSERT INTO parted SELECT * FROM items;
       CREATE INDEX ON parted ${acorn} INCLUDE (score);
       ANALYZE parted`,
      async () => {
        const searched = async (sql: string, expectation?: Expectation) => {
          const { scans } = (await check(sql, expectation)).plan
          const names = scans.filter((scan) => scan['Actual Loops'] > 0).map((scan) => scan['Relation Name'])
          return names.filter((name) => name !== 'empty').sort()
        }
        const where = (clause: string, limit = 10) => search(clause, limit, space, 'parted')
        const all = ['even', 'low', 'odd', 'rest']
        expect(await searched(where('score < 5000'))).toEqual(all)
        expect(await searched(where('tenant BETWEEN 0 AND 2'))).toEqual(['low'])
        expect(await searched(where('tenant = (SELECT 5)'))).toEqual(['even', 'odd'])
        expect(await searched(where(`tenant = length(current_setting('block_size')) - 2`))).toEqual(['low'])
        const similar = 'SELECT id, 1 - (embedding <~> $1) AS distance FROM parted ORDER BY 2 DESC, id LIMIT 10'
        expect(await searched(similar, { tieBroken: true })).toEqual(all)
        await check(`SELECT q AS part, n.* FROM generate_series(2, 11, 3) q, LATERAL (${where('tenant = q')}) n`)
        for (const strategy of strategies) {
          await check(where('score < 700', 500), { settings: { 'acorn.strategy': strategy }, access: 'any' })
        }
      },
    ))

  it('merges an inheritance tree in which one child has no index', () =>
    after(
      `CREATE TABLE indexed (extra int) INHERITS (items);
       CREATE TABLE bare () INHERITS (items);
       INSERT INTO indexed ${itemRows(20_001, 23_000)};
       INSERT INTO bare ${itemRows(30_001, 30_300)};
       CREATE INDEX ON indexed ${acorn};
       ANALYZE items, indexed, bare`,
      async () => {
        expect((await check(search('tenant < 6', 20, space))).plan.scans).toHaveLength(2)
        expect((await check(search('tenant < 6', 20, space, 'ONLY items'))).plan.scans).toHaveLength(1)
      },
    ))

  it('merges the tables of a UNION ALL view', () =>
    after(
      `CREATE TABLE archive (LIKE items);
       INSERT INTO archive ${itemRows(20_001, 23_000)};
       CREATE INDEX ON archive ${acorn};
       ANALYZE archive;
       CREATE VIEW everything AS TABLE items UNION ALL TABLE archive`,
      async () => expect((await check(search('tenant < 6', 20, space, 'everything'))).plan.scans).toHaveLength(2),
    ))

  it('indexes a domain, a generated column and a materialized view', () =>
    after(
      `CREATE DOMAIN point16 AS VECTOR;
       CREATE TABLE typed AS SELECT id, embedding::point16 FROM items WHERE id <= 4000;
       CREATE TABLE derived (id int, raw real[], embedding VECTOR GENERATED ALWAYS AS (raw::VECTOR) STORED);
       INSERT INTO derived SELECT id, embedding::real[] FROM items WHERE id <= 4000;
       CREATE MATERIALIZED VIEW frozen AS SELECT id, embedding FROM items WHERE id <= 4000`,
      async () => {
        for (const table of ['typed', 'derived', 'frozen']) {
          await db.query(`CREATE INDEX ON ${table} ${acorn}; ANALYZE ${table}`)
          await check(search('id > 1000', 10, space, table))
        }
      },
    ))

  it.each(['EXTERNAL', 'EXTENDED', 'MAIN'])('reads vectors in %s storage', (storage) =>
    after(
      `CREATE TABLE wide (id int, embedding VECTOR);
       ALTER TABLE wide ALTER embedding SET STORAGE ${storage};
       INSERT INTO wide SELECT id, (embedding::real[] || array_fill(0.5::real, '{2000}')) FROM items WHERE id <= 100;
       CREATE INDEX ON wide ${acorn};
       INSERT INTO wide SELECT id, (embedding::real[] || array_fill(0.5::real, '{2000}')) FROM items WHERE id > 9950`,
      async () => {
        const sql = `SELECT id, md5(embedding::text), embedding <~> (SELECT embedding FROM wide WHERE id = 7) AS distance
                     FROM wide ORDER BY distance LIMIT 10`
        await check(sql, { params: [], settings: graph })
      },
    ),
  )
})

describe('the rows of one table', () => {
  let params: string[]
  beforeAll(async () => {
    await createItems(db)
    params = [await queryVector(db, euclidean)]
  })

  const select = (list: string, where = 'tenant = 3') =>
    `SELECT id, embedding <-> $1 AS distance, ${list} FROM items WHERE ${where} ORDER BY distance LIMIT 10`

  it.each([
    'ctid, xmin, xmax, cmin, tableoid::regclass',
    'items',
    '(items).title, (items).embedding',
    'to_jsonb(items), items::text',
    'upper(title), score * 2, tags[1], embedding[1:2]',
    `(embedding <-> $1) * 2 AS doubled, embedding <=> $1 AS cosine, embedding <-> sample(3) AS other`,
    'CASE WHEN embedding <-> $1 < 2 THEN title END',
    '(SELECT count(*) FROM items other WHERE other.id < items.id AND other.id < 50)',
    '(SELECT items.embedding <-> $1) AS again',
  ])('selects %s', async (list) => {
    await checkSearch(db, select(list), { params })
  })

  it.each(['items IS NOT NULL', `ctid < '(150,1)'`, `tableoid = 'items'::regclass`, `items::text LIKE '%red%'`])(
    'filters on %s',
    async (where) => {
      await checkSearch(db, select('title', where), { params, settings: graph })
    },
  )

  it('selects nothing, or no distance', async () => {
    const { rows } = await checkSearch(db, search(), { params })
    expect(await db.rows('SELECT FROM items ORDER BY embedding <-> $1 LIMIT 10', params)).toHaveLength(10)
    const bare = await db.rows('SELECT id FROM items ORDER BY embedding <-> $1 LIMIT 10', params)
    expect(bare).toEqual(rows.map(({ id }) => ({ id })))
  })

  it('follows dropped, added and renamed columns', () =>
    rolledBack(db, async () => {
      await db.query(`
        ALTER TABLE items DROP document, DROP title, ADD stars int DEFAULT 4, ADD note text;
        ALTER TABLE items RENAME score TO points;
        UPDATE items SET stars = 5, note = 'new' WHERE id % 7 = 0;
        ANALYZE items`)
      for (const where of ['stars = 4 AND points < 5000', 'stars = 5', 'note IS NULL AND tenant = 3']) {
        await checkSearch(db, select('stars, note, items', where), { params })
      }
    }))

  it('searches the partition of one tenant, when that is chosen at run time', () =>
    rolledBack(db, async () => {
      const partition = (n: number) => `CREATE TABLE tenant_${n} PARTITION OF tenants FOR VALUES IN (${n})`
      await db.query(`
        CREATE TABLE tenants (id int, tenant int, embedding real[]) PARTITION BY LIST (tenant);
        ${[0, 1, 2, 3, 4, 5].map(partition).join(';')};
        INSERT INTO tenants SELECT id, (id + n) % 6, embedding FROM items, generate_series(0, 2) n;
        CREATE INDEX ON tenants USING acorn (embedding);
        ANALYZE tenants;
        SET LOCAL app.tenant = 3;
        SET LOCAL plan_cache_mode = force_generic_plan;
        PREPARE of_tenant AS ${search('tenant = $2', 10, euclidean, 'tenants')}`)
      await checkSearch(db, search(`tenant = current_setting('app.tenant')::int`, 10, euclidean, 'tenants'), { params })
      expect((await scanOf(db, `EXECUTE of_tenant('${params[0]}', 3)`))['Relation Name']).toBe('tenant_3')
    }))

  it('chooses the index that has the filter column', () =>
    rolledBack(db, async () => {
      await db.query('CREATE INDEX by_document ON items USING acorn (embedding) INCLUDE (document)')
      for (const [where, index] of [
        ['document < 20', 'by_document'],
        ['score < 400', 'items_acorn'],
      ]) {
        expect((await checkSearch(db, search(where), { params })).plan.scans[0]!.Index).toBe(index)
      }
    }))

  it('follows HOT updates of a column that no index has', async () => {
    const nearest = `SELECT id FROM (${search('true', 60)}) s`
    for (const value of [-1, -2, -3]) {
      await db.query('BEGIN')
      await db.query(`UPDATE items SET heap_score = ${value} WHERE id IN (${nearest})`, params)
      const hot = await db.value(`SELECT pg_stat_get_xact_tuples_hot_updated('items'::regclass)`)
      await db.query('COMMIT')
      expect(Number(hot)).toBeGreaterThan(50)
      for (const strategy of strategies) {
        const expectation = { params, settings: { 'acorn.strategy': strategy }, access: 'any' } as const
        const { rows } = await checkSearch(db, search(`heap_score = ${value}`, 100), expectation)
        expect(rows).toHaveLength(60)
        await checkSearch(db, select('ctid', `heap_score IN (${value + 1}, 77) OR btree_score < 900`), expectation)
        await checkSearch(db, select('ctid', `heap_score = ${value} AND btree_score < 3000`), expectation)
      }
      if (value === -2) await db.query('VACUUM items')
    }
  })

  it('follows updates of an included column and of the vector', async () => {
    const moved = await db.rows(
      `UPDATE items SET tenant = 99 WHERE id IN (SELECT id FROM (${search('tenant = 3')}) s) RETURNING id`,
      params,
    )
    expect((await checkSearch(db, search('tenant = 99', 20), { params })).rows).toHaveLength(moved.length)
    await checkSearch(db, search('tenant = 3'), { params })
    await db.query('UPDATE items SET embedding = $1 WHERE id = 42', params)
    expect((await checkSearch(db, search(), { params })).rows[0]).toEqual({ id: 42, distance: 0 })
    await db.query('UPDATE items SET embedding = sample(42) WHERE id = 42')
    await checkSearch(db, search(), { params })
  })

  it('sees its own transaction, and not what was rolled back to a savepoint', () =>
    rolledBack(db, async () => {
      await db.query('INSERT INTO items (id, embedding) VALUES (-1, $1)', params)
      await db.query('SAVEPOINT draft')
      await db.query('INSERT INTO items (id, embedding) VALUES (-2, $1)', params)
      await db.query('DELETE FROM items WHERE id = -1')
      expect((await checkSearch(db, search(), { params })).rows[0]!.id).toBe(-2)
      await db.query('ROLLBACK TO draft')
      expect((await checkSearch(db, search(), { params })).rows[0]!.id).toBe(-1)
    }))

  it('does not meet the rows that its own statement inserts', () =>
    rolledBack(db, async () => {
      await db.query('SET LOCAL acorn.strategy = graph')
      const copy = `INSERT INTO items (id, tenant, embedding)
                    SELECT -id, tenant, embedding FROM items WHERE tenant = 3 ORDER BY embedding <-> $1 LIMIT 600 RETURNING id`
      const copies = await db.rows(copy, params)
      expect(copies.filter((row) => row.id < 0)).toHaveLength(600)
    }))
})
