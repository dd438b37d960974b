import pg from 'pg'
import { afterAll, beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest'
import { type Cluster, type Database, startCluster } from '../harness/index.js'
import { explain, scanOf } from './plan.js'
import { type Session, type Settings, withSettings } from './session.js'

let cluster: Cluster
let db: Database

beforeAll(async () => {
  // With this, pgrx on its own puts a backtrace into each error's detail.
  vi.stubEnv('RUST_LIB_BACKTRACE', '1')
  cluster = await startCluster()
  db = await cluster.createDatabase()
  await db.query(`
    CREATE FUNCTION refuse(id int) RETURNS int LANGUAGE plpgsql IMMUTABLE AS $$ BEGIN
      IF current_setting('app.refuse', true) = 'on' THEN
        RAISE 'no access' USING ERRCODE = 'PT403', DETAIL = 'detail', HINT = 'hint', SCHEMA = 's', TABLE = 't',
          COLUMN = 'c', DATATYPE = 'd', CONSTRAINT = 'k';
      END IF;
      RETURN id;
    END $$;
    CREATE TABLE items AS SELECT id, id % 10 AS kind, ARRAY[id, 1]::real[] AS v FROM generate_series(1, 2000) id;
    CREATE INDEX ON items USING acorn (v) INCLUDE (kind);
    CREATE TABLE computed AS SELECT id FROM items;
    CREATE INDEX ON computed USING acorn ((ARRAY[refuse(id), 1]::real[]));
    ANALYZE;
    SET acorn.strategy = graph`)
})
afterAll(async () => {
  vi.unstubAllEnvs()
  await cluster.destroy()
})

const nearest = (where: string, columns = 'id') =>
  `SELECT ${columns} FROM items WHERE ${where} ORDER BY v <-> '{0,0}' LIMIT 1`

/** Every field that the server sent. */
async function errorOf(session: Session, sql: string, settings: Settings = {}) {
  const error: unknown = await withSettings(session, settings, () => session.query(sql)).catch((error) => error)
  if (!(error instanceof pg.DatabaseError)) throw new Error(`no error from ${sql}`)
  return { ...error, message: error.message }
}

describe('an error from a function', () => {
  const refusing = { 'app.refuse': 'on' }
  const plain = () => errorOf(db, 'SELECT refuse(id) FROM items', refusing)

  it.each([
    nearest('refuse(id) > 0'),
    nearest('true', 'refuse(id)'),
    nearest('kind = (SELECT refuse(min(id)) FROM items)'),
  ])('passes whole through AcornScan: %s', async (sql) => {
    await scanOf(db, sql)
    expect(await errorOf(db, sql, refusing)).toEqual(await plain())
  })

  it('passes whole through an index scan', async () => {
    const sql = `SELECT id FROM computed ORDER BY ARRAY[refuse(id), 1]::real[] <-> '{0,0}' LIMIT 1`
    await withSettings(db, { 'acorn.enable_scan': 'off', enable_sort: 'off' }, async () => {
      expect((await explain(db, sql)).access).toBe('Index Scan')
      expect(await errorOf(db, sql, refusing)).toEqual(await plain())
    })
  })

  it.each([
    'CREATE INDEX ON items USING acorn ((ARRAY[refuse(id), 1]::real[]))',
    'CREATE INDEX ON items USING acorn (v) WHERE refuse(id) > 0',
    `SELECT acorn_check('computed_array_idx', true)`,
    'INSERT INTO computed SELECT id FROM items',
  ])('passes whole through %s', async (sql) => {
    // A build qualifies the function's name in the context.
    const expected = { ...(await plain()), code: 'PT403', where: expect.stringContaining('refuse(integer) line 3') }
    expect(await errorOf(db, sql, refusing)).toEqual({ ...expected, length: expect.any(Number) })
  })

  it('passes through one scan inside another, with each context once', async () => {
    await db.query(`
      CREATE FUNCTION inner_search() RETURNS int LANGUAGE plpgsql AS $$ BEGIN RETURN (${nearest('refuse(id) > 0')}); END $$`)
    const sql = nearest('inner_search() > 0')
    const error = await errorOf(db, sql, refusing)
    await db.query('DISCARD PLANS')
    expect(error).toEqual(await errorOf(db, sql, { ...refusing, enable_indexscan: 'off' }))
  })

  it('reaches its handler', async () => {
    await db.query(`
      CREATE FUNCTION handled() RETURNS text LANGUAGE plpgsql AS $$ BEGIN RETURN (${nearest('refuse(id) > 0')});
      EXCEPTION WHEN SQLSTATE 'PT403' THEN RETURN 'caught'; END $$`)
    expect(await withSettings(db, refusing, () => db.value('SELECT handled()'))).toBe('caught')
  })
})

it('keeps the bytes of a message in another encoding', async () => {
  await db.query(`CREATE DATABASE latin ENCODING 'LATIN1' LOCALE 'C' TEMPLATE template0`)
  const client = new pg.Client({ ...db.config, database: 'latin' })
  await client.connect()
  onTestFinished(() => client.end())
  await client.query(`SET client_encoding = 'UTF8'`)
  await client.query(`
    CREATE EXTENSION acorn;
    CREATE TABLE items AS SELECT id, 'café' AS name, ARRAY[id, 1]::real[] AS v FROM generate_series(1, 500) id;
    CREATE INDEX "chêne" ON items USING acorn (v);
    SET acorn.strategy = graph`)
  expect((await errorOf(client, nearest('name::int > 0'))).message).toContain('"café"')
  expect((await errorOf(client, `INSERT INTO items (v) VALUES ('{1}')`)).detail).toContain('index "chêne"')
})

describe('while the other side of a clause is computed', () => {
  it('a lock timeout ends the statement', async () => {
    // Only the first call waits.
    await db.query(`
      CREATE SEQUENCE calls;
      CREATE FUNCTION locked_kind() RETURNS int LANGUAGE plpgsql STABLE AS $$ BEGIN
        IF nextval('calls') = 1 THEN PERFORM pg_advisory_xact_lock(1); END IF;
        RETURN 1;
      END $$`)
    const holder = await db.connect()
    onTestFinished(() => holder.end())
    await db.query(`SELECT nextval('calls'); SET plan_cache_mode = force_generic_plan`)
    await db.query(`PREPARE locked AS ${nearest('kind = locked_kind()')}; EXECUTE locked; RESET plan_cache_mode`)
    await db.query(`SELECT setval('calls', 1, false)`)
    await holder.query('SELECT pg_advisory_lock(1)')
    expect(await errorOf(db, 'EXECUTE locked', { lock_timeout: 20 })).toMatchObject({ code: '55P03' })
  })

  it("a parallel worker's error ends the statement", async () => {
    // The worker fails once the leader is asleep in the comparand.
    await db.query(`
      CREATE TABLE big AS SELECT id FROM generate_series(1, 100000) id;
      ANALYZE big;
      CREATE FUNCTION pick(id int) RETURNS bool LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$ BEGIN
        WHILE id = 99000 LOOP
          PERFORM FROM pg_stat_activity WHERE wait_event = 'PgSleep';
          IF FOUND THEN RAISE division_by_zero; END IF;
          PERFORM pg_stat_clear_snapshot();
        END LOOP;
        RETURN id <= 2000;
      END $$;
      CREATE FUNCTION slow_kind(id int) RETURNS int LANGUAGE plpgsql STABLE PARALLEL SAFE AS $$ BEGIN
        PERFORM pg_sleep_until(statement_timestamp() + '5s');
        RETURN id % 10;
      END $$`)
    const sql = `SELECT count(*) FROM big, LATERAL (${nearest('kind = slow_kind(big.id)')}) found WHERE pick(big.id)`
    const parallel = {
      parallel_setup_cost: 0,
      parallel_tuple_cost: 0,
      min_parallel_table_scan_size: 0,
      parallel_leader_participation: 'off',
      enable_memoize: 'off',
      statement_timeout: '10s',
    }
    const error = await errorOf(db, sql, parallel)
    expect(error).toMatchObject({ code: '22012', where: expect.stringContaining('parallel worker') })
  })
})
