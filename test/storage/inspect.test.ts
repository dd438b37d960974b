import { randomBytes } from 'node:crypto'
import { afterAll, beforeAll, describe, expect, it } from 'vitest'
import { useDatabase, waitFor } from '../harness/index.js'
import { startStatement } from './background.js'
import { createItems, indexInfo, itemRows, queryVector, searchIndex } from './items.js'

const db = useDatabase()
beforeAll(() => createItems(db, 'items', 3000))

describe('acorn_index_info', () => {
  it('gives the options, the counts and sizes that add up to the file', async () => {
    await db.query(`CREATE INDEX tuned ON items USING acorn (embedding real_cosine_ops)
                    WITH (m = 5, gamma = 3, m_beta = 7, ef_construction = 20, backbone = 4)`)
    const info = await indexInfo(db, 'tuned')
    expect(info).toMatchObject({ format_version: 2, metric: 'cosine', dimensions: 16, column_bytes: 0 })
    expect(info).toMatchObject({ m: 5, gamma: 3, m_beta: 7, ef_construction: 20, backbone: 4 })
    expect(info).toMatchObject({ live_nodes: 2970, unranked_rows: 30, dead_nodes: 0, free_nodes: 0 })
    const graph = `SELECT max(level) + 1 AS levels, avg(cardinality(neighbors)) FILTER (WHERE level = 0)::float8 AS degree
                   FROM acorn_graph('tuned')`
    expect(await db.rows(graph)).toEqual([{ levels: info.levels, degree: expect.closeTo(Number(info.mean_degree)) }])
    const parts = ['code', 'neighbor', 'row', 'column', 'other'].map((part) => Number(info[`${part}_bytes`]))
    expect(parts.reduce((a, b) => a + b)).toBe(info.total_bytes)
    expect(info.total_bytes).toBe(Number(await db.value("SELECT pg_relation_size('tuned')")))
    await db.query('DROP INDEX tuned')
  })

  it('describes an empty index', async () => {
    await createItems(db, 'empty', 0)
    expect(await indexInfo(db, 'empty_idx')).toMatchObject({
      dimensions: null,
      live_nodes: 0,
      levels: 0,
      mean_degree: 0,
    })
    await db.query("SELECT acorn_check('empty_idx', true)")
  })
})

describe('acorn_check', () => {
  it('accepts HOT chains, aborted rows, and partial and expression indexes', async () => {
    await createItems(db, 'worn', 600)
    await db.query('CREATE INDEX worn_part ON worn USING acorn ((embedding[1:4])) WHERE label < 5')
    await db.query('ALTER TABLE worn ADD note text; DELETE FROM worn WHERE id % 3 = 0')
    await db.query('VACUUM worn')
    await db.query("UPDATE worn SET note = 'x' WHERE id % 4 = 0; UPDATE worn SET label = 1 WHERE id % 7 = 0")
    await db.query(`BEGIN; INSERT INTO worn ${itemRows(601, 650)}; ROLLBACK`)
    const checked = "SELECT acorn_check(index, true) FROM unnest('{worn_idx,worn_part}'::regclass[]) index"
    expect(await db.rows(checked)).toHaveLength(2)
  })

  it('finds a row that the index lacks only with heapallindexed', async () => {
    await createItems(db, 'gappy', 300)
    const ready = (value: boolean) =>
      `UPDATE pg_index SET indisready = ${value} WHERE indexrelid = 'gappy_idx'::regclass`
    await db.query(ready(false))
    await db.close()
    const tid = await db.value(`INSERT INTO gappy ${itemRows(301, 301)} RETURNING ctid`)
    await db.query(ready(true))
    await db.query("SELECT acorn_check('gappy_idx')")
    await expect(db.query("SELECT acorn_check('gappy_idx', true)")).rejects.toMatchObject({
      code: 'XX002',
      message: expect.stringContaining(`heap row ${tid} is missing`),
    })
  })

  it('waits for writers, and leaves no lock behind', async () => {
    await db.query(`BEGIN; INSERT INTO items ${itemRows(5000, 5000)}`)
    const check = await startStatement(db, "BEGIN; SELECT acorn_check('items_idx', true)")
    await waitFor('the check to wait', () => db.value('SELECT cardinality(pg_blocking_pids($1)) > 0', [check.pid]))
    await db.query('ROLLBACK')
    expect(await check.ended).toBeUndefined()
    const locks = "SELECT mode FROM pg_locks WHERE pid = $1 AND relation IN ('items'::regclass, 'items_idx'::regclass)"
    expect(await db.rows(locks, [check.pid])).toEqual([])
    await check.client.end()
  })
})

describe.each(['acorn_check', 'acorn_index_info', 'acorn_graph'])('%s', (name) => {
  const role = `reader_${randomBytes(4).toString('hex')}`
  const call = (index: string) => db.query(`SELECT * FROM ${name}($1)`, [index])
  beforeAll(() => db.query(`CREATE ROLE ${role}; GRANT ALL ON items TO ${role}`))
  afterAll(() => db.query(`RESET ROLE; DROP OWNED BY ${role}; DROP ROLE ${role}`))

  it('refuses what is no acorn index of a table', async () => {
    await db.query(`CREATE TABLE IF NOT EXISTS parted (embedding real[]) PARTITION BY HASH (embedding);
                    CREATE INDEX IF NOT EXISTS parted_idx ON parted USING acorn (embedding)`)
    for (const other of ['items', 'items_pkey', 'pg_stat_activity', 'parted_idx']) {
      await expect(call(other)).rejects.toMatchObject({ code: '42809', message: expect.stringContaining(other) })
    }
    for (const oid of ['0', '4000000000']) await expect(call(oid)).rejects.toMatchObject({ code: '42P01' })
  })

  it("refuses another session's temporary index", async () => {
    const other = await db.connect()
    await createItems(other, 'private', 10, { kind: 'TEMPORARY' })
    const { rows } = await other.query("SELECT 'private_idx'::regclass::oid")
    await expect(call(rows[0].oid)).rejects.toMatchObject({ code: '0A000' })
    await other.end()
  })

  it('needs a grant, which pg_stat_scan_tables has only for the summary', async () => {
    const allowed = async () => {
      await db.query(`SET ROLE ${role}`)
      const code = await call('items_idx').then(
        () => 'allowed',
        (error) => error.code,
      )
      await db.query('RESET ROLE')
      return code
    }
    expect(await allowed()).toBe('42501')
    await db.query(`GRANT pg_stat_scan_tables TO ${role}`)
    expect(await allowed()).toBe(name === 'acorn_index_info' ? 'allowed' : '42501')
    await db.query(`GRANT EXECUTE ON FUNCTION ${name} TO ${role}`)
    expect(await allowed()).toBe('allowed')
  })

  if (name === 'acorn_check') {
    it("runs an index's expression as the table's owner", async () => {
      await db.query(`
        CREATE FUNCTION as_owner(v real[]) RETURNS real[] IMMUTABLE LANGUAGE plpgsql
          AS $$ BEGIN ASSERT current_user = '${role}', current_user; RETURN v; END $$;
        CREATE TABLE owned AS SELECT '{1,2}'::real[] AS embedding;
        ALTER TABLE owned OWNER TO ${role};
        CREATE INDEX owned_idx ON owned USING acorn (as_owner(embedding))`)
      await db.query("SELECT acorn_check('owned_idx', true)")
      expect(await db.value('SELECT current_user = session_user')).toBe(true)
    })
  }
})

describe('statistics', () => {
  it.each(['on', 'off'])('count scans, rows and blocks with acorn.enable_scan %s', async (enabled) => {
    const counters = async () => {
      await db.query('SELECT pg_stat_force_next_flush()')
      const [row] = await db.rows(`
        SELECT idx_scan::int AS scans, idx_tup_read::int AS read, idx_tup_fetch::int AS fetched, idx_blks_hit::int AS hits
        FROM pg_stat_user_indexes JOIN pg_statio_user_indexes USING (indexrelid) WHERE indexrelid = 'items_idx'::regclass`)
      return row!
    }
    await db.query(`SET acorn.enable_scan = ${enabled}`)
    const before = await counters()
    for (const n of [1, 2, 3])
      await searchIndex(db, { table: 'items', distance: `embedding <-> ${queryVector(n)}`, limit: 10 })
    const after = await counters()
    expect(after.scans - before.scans).toBe(3)
    for (const counter of ['read', 'fetched', 'hits'])
      expect(after[counter] - before[counter], counter).toBeGreaterThanOrEqual(30)
  })

  it('keep the size and the row count of the index after vacuum', async () => {
    await createItems(db, 'counted', 500)
    await db.query('DELETE FROM counted WHERE id > 200')
    await db.query('VACUUM counted')
    const sql =
      "SELECT reltuples, relpages * 8192 = pg_relation_size(oid) AS sized FROM pg_class WHERE relname = 'counted_idx'"
    expect(await db.rows(sql)).toEqual([{ reltuples: 200, sized: true }])
  })
})
