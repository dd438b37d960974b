import pg from 'pg'
import { beforeAll, describe, expect, it } from 'vitest'
import { createDatabase, waitFor } from '../harness/index.js'
import { createItems, near, queryVector, ROWS, scoreColumns, search } from './items.js'
import { checkRows, checkSearch, type Row, withoutIndex } from './oracle.js'
import { explain, scanOf } from './plan.js'
import { ids, rolledBack, strategies, withSettings } from './session.js'
import { euclidean, someSpaces, useVectorDatabase } from './spaces.js'

const db = useVectorDatabase()

describe.each(someSpaces)('$name', (space) => {
  beforeAll(() => createItems(db, { space }))

  it.each(['auto', 'force_generic_plan'])('runs a prepared statement again and again under %s', async (mode) => {
    const client = await db.connect()
    await client.query(`SET plan_cache_mode = ${mode}`)
    for (const column of scoreColumns) {
      const text = search(`${column} < $2 AND tenant = ANY($3)`, '$4', space)
      for (const [run, bound] of [5000, 5000, 5000, 5000, 5000, 5000, 3, ROWS, 0, null, 200].entries()) {
        const params = [await queryVector(db, space, run), bound, run === 10 ? [3] : [0, 1, 2, 3, 4, 5, 6, 7], 10 + run]
        const { rows } = await client.query({ name: column, text, values: params })
        if (run >= 5) await checkRows(db, text, rows, { params })
      }
    }
    const vector = pg.escapeLiteral(await queryVector(db, space))
    expect((await explain(client, `EXECUTE score(${vector}, 5000, '{1,2,3}', 10)`)).access).toBe('AcornScan')
    await client.end()
  })

  it('plans the first statement of a connection as it does the second', async () => {
    const params = [await queryVector(db, space)]
    const similar = search('tenant = 3', 10, space).replace('embedding', '1 - (embedding').replace('$1', '$1)')
    for (const sql of [search('tenant = 3', 10, space), similar.replace('LIMIT', 'DESC LIMIT')]) {
      const client = await db.connect()
      const first = await explain(client, sql, params, false)
      expect(first.access).toBe('AcornScan')
      expect(await explain(client, sql, params, false)).toEqual(first)
      await client.end()
    }
  })
})

describe('the scan', () => {
  let params: string[]
  beforeAll(async () => {
    await createItems(db)
    params = [await queryVector(db, euclidean)]
  })

  it('is planned again when its index goes and comes back', async () => {
    const client = await db.connect()
    await client.query(`PREPARE nearest AS ${search().replace('$1', near())}`)
    expect((await explain(client, 'EXECUTE nearest')).access).toBe('AcornScan')
    await rolledBack(client, async () => {
      await client.query('DROP INDEX items_acorn')
      expect((await explain(client, 'EXECUTE nearest')).access).toBe('none')
    })
    expect((await explain(client, 'EXECUTE nearest')).access).toBe('AcornScan')
  })

  it('takes settings that were made before the library was loaded', async () => {
    const client = await db.connect()
    await client.query('SET acorn.strategy = sweep; SET acorn.ef_search = 77')
    expect(await scanOf(client, search('tenant < 6'), params)).toMatchObject({ Strategy: 'sweep', 'Ef Search': 77 })
  })

  it.each([
    ['AcornScan', {}, `tenant = q % 12 AND tags && ARRAY['t' || q % 10] AND title <> q::text`],
    ['AcornScan', { 'acorn.strategy': 'graph' }, 'btree_score BETWEEN q % 9000 AND q % 9000 + 60'],
    ['Index Scan', { 'acorn.enable_scan': 'off' }, 'id <> q'],
  ])('rescans 10,000 times in flat memory: %s %j', async (access, settings, where) => {
    const client = await db.connect()
    // Resident private memory counts Rust's allocations as well as PostgreSQL's.
    const memory = `substring(pg_read_file('/proc/self/status', 0, 9999 + 0 * q) FROM 'RssAnon:\\s*(\\d+)')::int`
    const sql = `
      SELECT count(*)::int AS rows, array_agg(${memory}) FILTER (WHERE q IN (1000, 10000)) AS kilobytes
      FROM generate_series(1, 10000) q,
           LATERAL (SELECT id FROM items WHERE ${where} ORDER BY embedding <-> ((${near()})[2:] || (q / 1e4)::real) LIMIT 1) n`
    await withSettings(client, settings, async () => {
      expect((await explain(client, sql, [], false)).access).toBe(access)
      const [{ rows, kilobytes }] = (await client.query(sql)).rows
      expect(rows).toBe(10_000)
      expect(kilobytes[1] - kilobytes[0]).toBeLessThan(500)
    })
    await client.end()
  })

  it('frees a search that ends in an error', async () => {
    const client = await db.connect()
    const fail = (times: number) => `
      DO $$ BEGIN FOR n IN 1..${times} LOOP BEGIN
        PERFORM FROM items WHERE tenant < 6 AND 1 / (heap_score * 0) > 0 ORDER BY embedding <-> ${near()} LIMIT 10;
      EXCEPTION WHEN division_by_zero THEN END; END LOOP; END $$;
      SELECT substring(pg_read_file('/proc/self/status') FROM 'RssAnon:\\s*(\\d+)')::int AS kilobytes`
    const after = async (times: number) => ((await client.query(fail(times))) as any)[1].rows[0].kilobytes
    await client.query('SET acorn.strategy = graph')
    const before = await after(200)
    expect((await after(2000)) - before).toBeLessThan(1000)
  })

  it('runs in a recursive query', async () => {
    const sql = `
      WITH RECURSIVE tour (id, embedding, seen) AS (
        SELECT id, embedding, ARRAY[id] FROM items WHERE id = 1
        UNION ALL
        SELECT n.id, n.embedding, seen || n.id FROM tour,
          LATERAL (SELECT * FROM items WHERE id <> ALL (seen) ORDER BY embedding <-> tour.embedding LIMIT 1) n
        WHERE cardinality(seen) < 8)
      SELECT id FROM tour`
    await withSettings(db, { 'acorn.strategy': 'prefilter' }, async () => {
      expect((await scanOf(db, sql))['Actual Loops']).toBe(7)
      expect(await db.rows(sql)).toEqual(await withoutIndex(db, sql))
    })
  })

  it('runs in a trigger, and for each row of an UPDATE', () =>
    rolledBack(db, async () => {
      const nearest = (vector: string) =>
        `(SELECT id FROM items WHERE tenant = 3 ORDER BY embedding <-> ${vector} LIMIT 1)`
      // PL/pgSQL keeps an array that was assigned to in its expanded form.
      await db.query(`
        SET LOCAL acorn.strategy = prefilter;
        CREATE TABLE notes (vector real[], by_trigger int, by_update int);
        CREATE FUNCTION link() RETURNS trigger LANGUAGE plpgsql AS $$
          DECLARE copy real[] := NEW.vector;
          BEGIN copy[1] := NEW.vector[1]; NEW.by_trigger := ${nearest('copy')}; RETURN NEW; END $$;
        CREATE TRIGGER link BEFORE INSERT ON notes FOR EACH ROW EXECUTE FUNCTION link();
        INSERT INTO notes SELECT sample(-n) FROM generate_series(1, 12) n`)
      expect((await scanOf(db, `UPDATE notes SET by_update = ${nearest('vector')}`))['Actual Loops']).toBe(12)
      const expected = await withoutIndex(
        db,
        `SELECT n AS by_trigger, n AS by_update FROM notes, LATERAL ${nearest('vector')} s (n)`,
      )
      expect(await db.rows('SELECT by_trigger, by_update FROM notes')).toEqual(expected)
    }))

  it('starts again when it is rescanned with the same parameters', async () => {
    const sql = `SELECT q AS part, n.* FROM generate_series(1, 3) q LEFT JOIN (${search('tenant = 3')}) n ON n.id <> q`
    const settings = { enable_material: 'off', enable_memoize: 'off' }
    expect((await checkSearch(db, sql, { params, settings })).plan.scans[0]!['Actual Loops']).toBe(3)
  })

  it('gives a merge join on the distance every row in order', async () => {
    const sql = `SELECT a.id, b.id AS part, a.embedding <-> $1 AS distance FROM items a JOIN items b
                 ON a.embedding <-> $1 = b.embedding <-> $1 WHERE a.tenant < 3 ORDER BY distance LIMIT 200`
    const settings = { enable_hashjoin: 'off', enable_nestloop: 'off', enable_sort: 'off', 'acorn.ef_search': 1 }
    const { plan } = await checkSearch(db, sql, { params, settings, exact: true })
    expect(plan.nodes.map((node) => node['Node Type'])).toContain('Merge Join')
  })

  it.each([
    `embedding <-> ((${near()})[2:] || generate_series(0, 1)::real)`,
    `(embedding <-> ${near()}) + generate_series(0, 1)`,
    `embedding <-> ((${near()})[2:] || (count(*) OVER () / 1e4)::real)`,
    `(embedding <-> ${near()}) - row_number() OVER ()`,
  ])('leaves an order that is computed above it to a sort: %s', async (distance) => {
    const sql = `SELECT ${distance} AS distance FROM items ORDER BY distance LIMIT 10`
    expect((await explain(db, sql, [], false)).access).toBe('none')
    expect(await db.rows(sql)).toEqual(await withoutIndex(db, sql))
  })

  it('answers when parallel plans are free', async () => {
    const settings = {
      [db.major < 16 ? 'force_parallel_mode' : 'debug_parallel_query']: 'on',
      parallel_setup_cost: 0,
      parallel_tuple_cost: 0,
      min_parallel_table_scan_size: 0,
    }
    await checkSearch(db, search('tenant = 3'), { params, settings })
    const sql = `SELECT q.id AS part, n.* FROM items q,
                 LATERAL (SELECT id, embedding <-> q.embedding AS distance FROM items ORDER BY 2 LIMIT 3) n
                 WHERE q.heap_score < 4 ORDER BY part, distance`
    await checkSearch(db, sql, { settings })
  })

  it('answers under JIT compilation', async () => {
    const settings = { jit: 'on', jit_above_cost: 0 }
    await checkSearch(db, search(`tenant < 6 AND title LIKE '%red'`), { params, settings })
  })

  it('feeds CREATE TABLE AS, an aggregate and MERGE', () =>
    rolledBack(db, async () => {
      const sql = search('tenant = 3').replace('$1', near())
      const { rows } = await checkSearch(db, sql)
      await scanOf(db, `CREATE TABLE copied AS ${sql}`)
      expect(await db.rows('TABLE copied')).toEqual(rows)
      expect(await db.value(`SELECT json_agg(s) FROM (${sql}) s`)).toEqual(rows)
      await scanOf(
        db,
        `MERGE INTO items USING (${sql}) s ON s.id = items.id WHEN MATCHED THEN UPDATE SET title = 'hit'`,
      )
      expect(new Set(await ids(db, `SELECT id FROM items WHERE title = 'hit'`))).toEqual(
        new Set(rows.map((row) => row.id)),
      )
    }))

  describe('under a cursor', () => {
    const sql = search('tenant = 3', 'ALL').replace('$1', near())

    it('is chosen with no LIMIT', async () => {
      expect((await explain(db, `DECLARE found CURSOR FOR ${sql}`, [], false)).access).toBe('AcornScan')
    })

    it('gives a UNION that merges its sides every row in order', () =>
      rolledBack(db, async () => {
        const side = (bound: number) => `SELECT embedding <-> ${near()} FROM items WHERE score < ${bound}`
        const union = `${side(9000)} UNION ${side(5000)}`
        const expected = await withoutIndex(db, union)
        await db.query('SET LOCAL enable_hashagg = off; SET LOCAL enable_sort = off; SET LOCAL acorn.ef_search = 1')
        const { scans } = await explain(db, `DECLARE found CURSOR FOR ${union}`, [], false)
        // PostgreSQL asks the sides for an order from version 17 on.
        expect(scans.map((scan) => scan.Strategy)).toEqual(db.major < 17 ? [] : ['prefilter', 'prefilter'])
        await db.query(`DECLARE found CURSOR FOR ${union}`)
        expect(await db.rows('FETCH ALL FROM found')).toHaveLength(expected.length)
      }))

    it.each(['SCROLL', ''])('moves both ways or refuses to: %j', (scroll) =>
      rolledBack(db, async () => {
        await db.query(`DECLARE found ${scroll} CURSOR FOR ${sql}`)
        const first = await db.rows<Row>('FETCH 20 FROM found')
        await checkRows(db, sql.replace('ALL', '20'), first, {})
        if (!scroll) return expect(db.query('FETCH BACKWARD 5 FROM found')).rejects.toMatchObject({ code: '55000' })
        expect(await db.rows('FETCH BACKWARD 5 FROM found')).toEqual(first.slice(14, 19).reverse())
        expect(await db.rows('FETCH LAST FROM found')).toHaveLength(1)
        expect(await db.rows('FETCH ABSOLUTE 3 FROM found')).toEqual([first[2]])
        await db.query('MOVE ABSOLUTE 0 IN found')
        await checkRows(db, sql, await db.rows<Row>('FETCH ALL FROM found'), { exact: true })
      }),
    )

    it.each(['SCROLL', 'NO SCROLL'])('is held past a commit: %s', async (scroll) => {
      await db.query(`BEGIN; DECLARE held ${scroll} CURSOR WITH HOLD FOR ${sql}`)
      const first = await db.rows<Row>('FETCH 15 FROM held')
      await db.query('COMMIT')
      const rest = await db.rows<Row>('FETCH ALL FROM held')
      await db.query('CLOSE held')
      await checkRows(db, sql, [...first, ...rest], { exact: true })
    })

    it('keeps its place while others search and a savepoint fails', () =>
      rolledBack(db, async () => {
        await db.query(`DECLARE one CURSOR FOR ${sql}; DECLARE other CURSOR FOR ${sql.replace(near(), near(1))}`)
        const rows = await db.rows<Row>('FETCH 5 FROM one')
        await db.query('SAVEPOINT attempt; FETCH 50 FROM other')
        rows.push(...(await db.rows<Row>('FETCH 5 FROM one')))
        await expect(db.query('SELECT 1 / 0')).rejects.toThrow()
        await db.query('ROLLBACK TO attempt')
        rows.push(...(await db.rows<Row>('FETCH ALL FROM one')))
        await checkRows(db, sql, rows, { exact: true })
      }))

    it.each(['FOR UPDATE', ''])('serves WHERE CURRENT OF: %j', (lock) =>
      rolledBack(db, async () => {
        await db.query(`DECLARE found CURSOR FOR ${sql.replace('LIMIT ALL', lock)}`)
        const [, row] = await db.rows<Row>('FETCH 2 FROM found')
        expect(await ids(db, 'DELETE FROM items WHERE CURRENT OF found RETURNING id')).toEqual([row!.id])
      }),
    )
  })

  describe.each(strategies)('under %s', (strategy) => {
    const expectation = () => ({ params, settings: { 'acorn.strategy': strategy }, access: 'any' }) as const

    it('runs a clause that can raise on no dead or uncommitted row', async () => {
      const insert = `INSERT INTO items (id, tenant, score, btree_score, heap_score, embedding)
                      SELECT -n, 3, -1, -1, -1, $1 FROM generate_series($2::int, $2 + 9) n`
      await rolledBack(db, () => db.query(insert, [...params, 1]))
      await db.query(insert, [...params, 1])
      await db.query('DELETE FROM items WHERE id < 0')
      const writer = await db.connect()
      await rolledBack(writer, async () => {
        await writer.query(insert, [...params, 11])
        for (const column of scoreColumns) {
          for (const bound of [0, 1000])
            await checkSearch(db, search(`10000 / (${column} + 1) > ${bound}`), expectation())
        }
      })
    })

    it('keeps a guard ahead of the clause that it guards', async () => {
      await checkSearch(db, search('score <> 0 AND 10000 / score > 1000'), expectation())
      await checkSearch(db, search('CASE WHEN score = 0 THEN false ELSE 10000 / score > 1000 END'), expectation())
    })

    it.each(['noted(id)', '(SELECT noted(items.id))'])('runs a volatile clause once a row at most: %s', (clause) =>
      rolledBack(db, async () => {
        await db.query(`
          SET LOCAL acorn.strategy = ${strategy};
          CREATE TABLE calls (id int);
          CREATE FUNCTION noted(id int) RETURNS boolean LANGUAGE sql COST 1
            AS 'INSERT INTO calls VALUES (id) RETURNING id % 500 = 0'`)
        expect(await db.rows(search(`${clause} AND btree_score < 3000`, 10), params)).toHaveLength(6)
        expect(await ids(db, 'SELECT id FROM calls GROUP BY id HAVING count(*) > 1')).toEqual([])
      }),
    )

    it('computes a volatile select list only for the rows that go out', () =>
      rolledBack(db, async () => {
        await db.query(`SET LOCAL acorn.strategy = ${strategy}; CREATE SEQUENCE counter`)
        const sql = `SELECT nextval('counter')::int AS id FROM items WHERE tenant = 3 ORDER BY embedding <-> $1 LIMIT 4`
        expect(await ids(db, sql, params)).toEqual([1, 2, 3, 4])
      }))
  })

  describe('is stopped', () => {
    const endless = `SELECT count(*) FROM generate_series(1, 1000000) q,
      LATERAL (SELECT FROM items WHERE score <> q ORDER BY embedding <-> ${near()} LIMIT 2000) n`

    it.each([...strategies.map((name) => `acorn.strategy = ${name}`), 'acorn.enable_scan = off'])(
      'by statement_timeout under %s',
      async (setting) => {
        const client = await db.connect()
        await client.query(`SET ${setting}; SET enable_sort = off; SET statement_timeout = 100`)
        const start = performance.now()
        await expect(client.query(endless)).rejects.toMatchObject({ code: '57014' })
        expect(performance.now() - start).toBeLessThan(5000)
        await client.query('RESET statement_timeout')
        await checkSearch(client, search('tenant = 3'), { params, access: 'any' })
        await client.end()
      },
    )

    it.each([
      ['pg_cancel_backend', '57014'],
      ['pg_terminate_backend', '57P01'],
    ])('by %s', async (signal, code) => {
      const client = await db.connect()
      const [{ pid }] = (await client.query('SELECT pg_backend_pid() AS pid')).rows
      const stopped = expect(client.query(endless)).rejects.toMatchObject({ code })
      const running = `SELECT state = 'active' AND now() - query_start > '50 ms' FROM pg_stat_activity WHERE pid = $1`
      await waitFor('the search', () => db.value<boolean>(running, [pid]))
      await db.query(`SELECT ${signal}($1)`, [pid])
      await stopped
    })
  })
})

it('leaves alone a database where the extension is not created, or was dropped', async () => {
  const bare = await createDatabase({ extensions: [] })
  try {
    await bare.query(`
      LOAD 'acorn';
      CREATE TABLE places AS SELECT id, point(id % 100, id / 100), ARRAY[id]::real[] AS v FROM generate_series(1, 5000) id;
      CREATE INDEX ON places USING gist (point);
      ANALYZE places`)
    const nearest = `SELECT id FROM places ORDER BY point <-> '(7.1,3)' LIMIT 2`
    for (let round = 0; round < 2; round++) {
      expect(await ids(bare, nearest)).toEqual([307, 308])
      await bare.query('CREATE EXTENSION acorn; CREATE INDEX ON places USING acorn (v)')
      await checkSearch(bare, `SELECT id, v <-> '{7.1}' AS distance FROM places ORDER BY 2 LIMIT 2`)
      expect((await explain(bare, nearest)).access).toBe('Index Scan')
      await bare.query('DROP EXTENSION acorn CASCADE')
    }
    expect(await ids(bare, nearest)).toEqual([307, 308])
  } finally {
    await bare.drop()
  }
})
