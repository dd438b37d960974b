import { beforeAll, describe, expect, test } from 'vitest'
import { useDatabase } from '../harness/index.js'
import { check, createItems, explain, ids, search } from './oracle.js'

const db = useDatabase()

beforeAll(async () => {
  await createItems(db, {
    tenant: ['int', ['1', '2', '3', '4', '5', '6', '7']],
    word: ['text', ['oak', 'elm', 'ash']],
    tags: ['text[]', ['{a}', '{a,b}', '{c}']],
    amount: ['text', ['1', '20', '300']],
  })
  await db.query(`SET plan_cache_mode = force_generic_plan`)
})

/** Prepares the search, and checks each list of arguments against the clause with the values written out. */
async function checkPrepared(types: string[], where: string, runs: string[][]) {
  await db.query(`DEALLOCATE ALL; PREPARE found (${types}) AS ${search(where)}`)
  for (const values of runs) {
    const written = where.replace(/\$(\d)/g, (_, place) => `(${values[place - 1]})::${types[place - 1]}`)
    await check(db, written, 'exact', `EXECUTE found (${values})`)
  }
}

describe('parameters of a generic plan', () => {
  test('values', () => checkPrepared(['int8'], 'tenant = $1', [['1'], ['NULL'], ['5000000000'], ['2']]))

  test('lists', async () => {
    const lists = [[`'{1,2}'`], [`'{}'`], ['NULL'], [`'{3,NULL}'`], [`'{{1},{4}}'`]]
    await checkPrepared(['int[]'], 'tenant = ANY ($1)', lists)
    await checkPrepared(['int[]'], 'tenant <> ALL ($1)', lists)
    await checkPrepared(['int', 'int'], 'tenant IN ($1, $2)', [['1', 'NULL']])
  })

  test('texts', async () => {
    const lists = [[`'{oak,a}'`], [`'{}'`], ['NULL'], [`'{elm,c,NULL}'`]]
    for (const where of ['word = ANY ($1)', 'word <> ALL ($1)', 'tags && $1', 'tags <@ $1']) {
      await checkPrepared(['text[]'], where, lists)
    }
    for (const where of ['word = $1', 'word ~ $1', `word ILIKE '%' || $1 || '%'`, '$1 = ANY (tags)', 'word < $1']) {
      await checkPrepared(['text'], where, [[`'a'`], ['NULL'], [`'elm'`]])
    }
  })

  test('optional filters', () =>
    checkPrepared(['int', 'text'], '($1 IS NULL OR tenant = $1) AND ($2 IS NULL OR word = $2)', [
      ['NULL', 'NULL'],
      ['1', 'NULL'],
      ['NULL', `'oak'`],
      ['2', `'elm'`],
    ]))

  test('IS DISTINCT FROM', () => checkPrepared(['int'], 'tenant IS NOT DISTINCT FROM $1', [['NULL'], ['3']]))
})

test('a stable expression is taken anew for each execution', async () => {
  const where = `tenant = current_setting('app.tenant')::int`
  await db.query(`SET app.tenant = 1; DEALLOCATE ALL; PREPARE found AS ${search(where)}`)
  for (const tenant of [1, 2]) {
    await db.query(`SET app.tenant = ${tenant}`)
    expect(await check(db, where, 'exact', 'EXECUTE found')).toBeGreaterThan(0)
  }
})

test('a volatile or correlated comparand runs on the heap', async () => {
  await check(db, 'tenant = 1 + floor(random())', 'heap')
  await check(db, 'tenant = (SELECT id % 5)', 'heap')
})

test('an uncorrelated subquery filters once it has run', async () => {
  const where = `tenant = (SELECT 3) AND word = ANY ((SELECT ARRAY['oak', 'elm'])::text[])`
  const rows = await check(db, where, 'lossy')
  expect((await explain(db, search(where)))['Heap Fetches']).toBeLessThan(rows + 10)
})

describe('a comparand that would raise an error', () => {
  const run = async (where: string, value: number) => {
    await db.query(`DEALLOCATE ALL; PREPARE found (int) AS ${search(where)}`)
    expect(JSON.stringify(await db.rows(`EXPLAIN EXECUTE found (${value})`))).toContain('Index Filter')
    return db.rows(`EXECUTE found (${value})`)
  }

  test.each([
    ['$1 = 0 OR tenant = 6 / $1', 600],
    ['$1 <> 0 AND tenant = 6 / $1 OR tenant = 99', 0],
    ['tenant > 99 AND tenant < 6 / $1', 0],
    ['id < 0 AND tenant = 6 / $1', 0],
    ['id < 0 AND tenant = (SELECT 6 / $1)', 0],
    ['id < 0 AND tenant = (SELECT generate_series($1, 5))', 0],
  ])('does not if no row reaches it: %s', async (where, count) => {
    expect(await run(where, 0)).toHaveLength(count)
  })

  test.each(['tenant = 6 / $1', 'tenant = (SELECT 6 / $1)', 'tenant % $1 = 0'])('does for %s', async (where) => {
    await expect(run(where, 0)).rejects.toMatchObject({ code: '22012' })
  })

  test('leaves the transaction usable', async () => {
    await db.query(`CREATE FUNCTION refuse(int) RETURNS int STABLE LANGUAGE plpgsql AS
      'BEGIN PERFORM FROM items LIMIT 1; RAISE no_data_found; END'`)
    await db.query('BEGIN')
    expect(await run('id < 0 AND tenant = refuse($1)', 0)).toEqual([])
    expect((await db.query('COMMIT')).command).toBe('COMMIT')
  })

  test('does not swallow a timeout', async () => {
    await db.query(`CREATE FUNCTION slow(int) RETURNS int STABLE LANGUAGE plpgsql AS
      'BEGIN PERFORM pg_sleep(60); RETURN 1; END'`)
    await db.query(`BEGIN; SET LOCAL statement_timeout = 500`)
    await expect(run('id < 0 AND tenant = slow($1)', 0)).rejects.toMatchObject({ code: '57014' })
    await db.query('ROLLBACK')
  })
})

test('a value that a cast rejects raises only while its row is visible', async () => {
  await db.query(
    `INSERT INTO items (id, embedding, amount) SELECT -n, '{1,1}', 'x' || n FROM generate_series(1, 200) n`,
  )
  await expect(db.query(search('amount::int > 10'))).rejects.toMatchObject({ code: '22P02' })
  await db.query('DELETE FROM items WHERE id < 0')
  expect(await check(db, 'amount::int > 10', 'lossy')).toBeGreaterThan(0)
  await db.query('VACUUM items')
})

describe('rescans', () => {
  const lateral = (count: number, select: string, limit: number) => `
    SELECT ${select} FROM generate_series(1, ${count}) n, LATERAL (
      SELECT id FROM items
      WHERE tenant = n % 8 AND word ~ ('^' || chr(97 + n % 15) || '|' || n) AND amount < n::text AND tags && ARRAY['a', n::text]
      ORDER BY embedding <-> '{0,0}' LIMIT ${limit}
    ) found`

  test('each takes the outer row’s values', async () => {
    const statement = lateral(60, 'n * 1000 + id AS id', 1000)
    const scan = await explain(db, statement)
    expect([scan['Index Filter']?.match(/tenant|word|amount|tags/g)?.length, scan['Heap Filter']]).toEqual([
      4,
      undefined,
    ])
    const found = await ids(db, statement)
    expect(found.length).toBeGreaterThan(0)
    expect(found).toEqual(await ids(db, statement.replace(/ORDER BY .*/, '')))
  })

  test('memory stays flat', async () => {
    const used = `SELECT sum(total_bytes)::int FROM pg_backend_memory_contexts`
    await db.query(`BEGIN; DECLARE found CURSOR FOR ${lateral(6000, 'id', 1)}; MOVE 30 found`)
    const before = await db.value<number>(used)
    await db.query('MOVE 600 found')
    const after = await db.value<number>(used)
    await db.query('COMMIT')
    expect(after - before).toBeLessThan(200_000)
  })
})

describe('changing a column’s type without a rewrite', () => {
  const db = useDatabase({ extensions: ['acorn', 'citext'] })

  test('keeps the index usable', async () => {
    await db.query(`SET timezone = 'UTC'`)
    await createItems(db, {
      number: ['int4', ['-1', '1']],
      word: ['varchar(9)', ['oak ', 'oak', 'elm']],
      name: ['citext', ['Oak', 'oak']],
      at: ['timestamp', ['2024-01-01', '2025-01-01']],
    })
    await db.query(`ALTER TABLE items ALTER number TYPE oid, ALTER word TYPE bpchar, ALTER name TYPE text,
      ALTER at TYPE timestamptz`)
    await db.query(`INSERT INTO items VALUES (0, '{1,1}', 4294967295, 'oak  ', 'oak', '2025-01-01')`)
    for (const where of ['number > 5', 'number = 4294967295', `word = 'oak'`, `name = 'oak'`, `at > '2024-06-01'`]) {
      expect(await check(db, where)).toBeGreaterThan(1)
    }
  })
})
