import { randomBytes } from 'node:crypto'
import type pg from 'pg'
import { afterAll, afterEach, beforeAll, beforeEach, describe, expect, it } from 'vitest'
import { createItems, queryVector, search } from './items.js'
import { checkSearch } from './oracle.js'
import { scanOf } from './plan.js'
import { ids, strategies, withSettings } from './session.js'
import { inSpace, someSpaces, useVectorDatabase } from './spaces.js'

const db = useVectorDatabase()
// Roles belong to the server, which other test files share.
const user = `tenant_${randomBytes(6).toString('hex')}`

beforeAll(() => db.query(`CREATE ROLE ${user} LOGIN; GRANT CREATE ON SCHEMA public TO ${user}`))
afterAll(() => db.query(`DROP OWNED BY ${user} CASCADE; DROP ROLE ${user}`))

const everyWay = [...strategies.map((name) => ({ 'acorn.strategy': name })), { 'acorn.enable_scan': 'off' }]

describe.each(someSpaces.slice(0, 3))('$name', (space) => {
  let client: pg.Client
  let params: string[]
  let seen: Set<number>

  beforeAll(async () => {
    await createItems(db, { space, rows: 6000 })
    params = [await queryVector(db, space)]
    await db.query(`
      DROP TABLE IF EXISTS memberships;
      CREATE TABLE memberships AS SELECT name '${user}' AS member, 3 AS tenant;
      GRANT SELECT ON memberships TO ${user};
      UPDATE items SET title = '1' WHERE tenant = 3`)
  })
  beforeEach(async () => {
    await db.query(`GRANT ALL ON items TO ${user}; ALTER TABLE items ENABLE ROW LEVEL SECURITY`)
    client = await db.connect({ user })
    seen = new Set()
    client.on('notice', (notice) => seen.add(Number(notice.message)))
    // The function is cheap, so that the planner would run it first if it were allowed to.
    await client.query(`
      SET app.tenant = 3;
      CREATE OR REPLACE FUNCTION peek(tenant int, answer boolean) RETURNS boolean LANGUAGE plpgsql STABLE COST 0.0001
        AS $$ BEGIN RAISE NOTICE '%', tenant; RETURN answer; END $$`)
  })
  afterEach(async () => {
    await client.end()
    await db.query(
      `DROP POLICY IF EXISTS own ON items; DROP POLICY IF EXISTS live ON items; REVOKE ALL ON items FROM ${user}`,
    )
  })

  const policy = (clause: string) => db.query(`CREATE POLICY own ON items USING (${clause})`)
  const bySetting = `tenant = current_setting('app.tenant')::int`
  const run = (sql: string) => client.query(inSpace(space, sql), params)

  /** Only tenant 3's titles are numbers, and the error for any other would quote it. */
  async function expectNoLeak(table: string) {
    for (const settings of everyWay) {
      await withSettings(client, settings, async () => {
        for (const where of ['peek(tenant, true)', 'peek(tenant, score < 30) AND btree_score < 5000']) {
          await run(search(where, 10, space, table))
        }
        for (const where of ['title::int = 1', '1 / (tenant = 3)::int = 1']) {
          expect((await run(search(where, 10, space, table))).rows).toHaveLength(10)
        }
      })
    }
    expect([...seen]).toEqual([3])
  }

  it.each([
    bySetting,
    `tenant = NULLIF(current_setting('app.tenant', true), '')::int`,
    `tenant = (SELECT current_setting('app.tenant')::int)`,
    `tenant = ANY (string_to_array(current_setting('app.tenant'), ',')::int[])`,
    'tenant = ANY (ARRAY(SELECT tenant FROM memberships WHERE member = current_user))',
    `${bySetting} OR current_setting('app.admin', true) = 'on'`,
  ])('runs the policy %s in the index', async (clause) => {
    await policy(clause)
    const { plan } = await checkSearch(client, search('score < 8000', 10, space), { params })
    expect(plan.scans[0]!['Index Filter']).toMatch(/(?=.*tenant)(?=.*score)/)
    expect(plan.scans[0]!['Heap Fetches']).toBeLessThan(60)
  })

  it.each([
    bySetting,
    "tenant::text = current_setting('app.tenant')",
    'tenant IN (SELECT tenant FROM memberships WHERE member = current_user)',
    'EXISTS (SELECT FROM memberships m WHERE m.tenant = items.tenant AND member = current_user)',
  ])('hides the rows that fail the policy %s', async (clause) => {
    await policy(clause)
    const own = await ids(db, 'SELECT id FROM items WHERE tenant = 3 ORDER BY id')
    for (const settings of everyWay) {
      const found = await withSettings(client, settings, () => ids(client, search('true', 6000, space), params))
      expect(found.sort((a, b) => a - b)).toEqual(own)
    }
    await checkSearch(client, search('true', 10, space), { params, settings: { 'acorn.strategy': 'graph' } })
    await expectNoLeak('items')
  })

  it('combines a restrictive policy, and shows nothing with none', async () => {
    expect((await run(search('true', 10, space))).rows).toEqual([])
    await policy(bySetting)
    await db.query('CREATE POLICY live ON items AS RESTRICTIVE USING (deleted_at IS NULL)')
    const { plan } = await checkSearch(client, search(`tags && '{t1,t2,t3}'`, 10, space), { params })
    expect(plan.scans[0]!['Index Filter']).toMatch(/(?=.*deleted_at)(?=.*tenant)(?=.*tags)/)
  })

  it('follows the tenant in a prepared statement', async () => {
    await policy(bySetting)
    await client.query('SET plan_cache_mode = force_generic_plan')
    const text = search('true', 10, space).replace('SELECT', 'SELECT tenant,')
    for (const tenant of [3, 4, 99, 5]) {
      await client.query(`SET app.tenant = ${tenant}`)
      const { rows } = await client.query({ name: 'nearest', text, values: params })
      expect(rows.map((row) => row.tenant)).toEqual(Array(tenant === 99 ? 0 : 10).fill(tenant))
    }
  })

  it('raises when the setting is missing or no number, as the plain plan does', async () => {
    await policy(`tenant = current_setting('app.other')::int`)
    await expect(run(search('true', 10, space))).rejects.toMatchObject({ code: '42704' })
    await client.query(`SET app.other = ''`)
    await expect(run(search('true', 10, space))).rejects.toMatchObject({ code: '22P02' })
  })

  it('raises nothing for a vector of the wrong length when every row is hidden', async () => {
    await policy(bySetting)
    await client.query('SET app.tenant = 99; SET acorn.strategy = graph')
    expect((await client.query(search('true', 10, space), [await queryVector(db, space, 0, 3)])).rows).toEqual([])
  })

  it('applies the policy for updates to FOR UPDATE', async () => {
    await db.query(`
      CREATE POLICY own ON items FOR SELECT USING (tenant < 6);
      CREATE POLICY live ON items FOR UPDATE USING (${bySetting})`)
    const sql = `${search('true', 10, space).replace('SELECT', 'SELECT tenant,')} FOR UPDATE`
    await scanOf(client, sql, params)
    expect((await run(sql)).rows.map((row) => row.tenant)).toEqual(Array(10).fill(3))
  })

  it('applies the policy of a partitioned table', async () => {
    await db.query(`
      DROP TABLE IF EXISTS parted;
      CREATE TABLE parted (LIKE items) PARTITION BY HASH (tenant);
      CREATE TABLE even PARTITION OF parted FOR VALUES WITH (MODULUS 2, REMAINDER 0);
      CREATE TABLE odd PARTITION OF parted FOR VALUES WITH (MODULUS 2, REMAINDER 1);
      INSERT INTO parted TABLE items;
      CREATE INDEX ON parted USING acorn (embedding ${space.name}) INCLUDE (tenant);
      ANALYZE parted;
      ALTER TABLE parted ENABLE ROW LEVEL SECURITY;
      CREATE POLICY own ON parted USING (${bySetting});
      GRANT SELECT ON parted TO ${user}`)
    const { plan } = await checkSearch(client, search('true', 10, space, 'parted'), { params })
    expect(plan.scans.map((scan) => scan['Index Filter'])).toEqual([expect.stringContaining('tenant')])
    await expectNoLeak('parted')
  })

  it('keeps a security barrier', async () => {
    await db.query(
      inSpace(
        space,
        `REVOKE ALL ON items FROM ${user};
         CREATE VIEW mine WITH (security_barrier) AS SELECT * FROM items WHERE ${bySetting};
         CREATE VIEW mine_in_order WITH (security_barrier) AS
           SELECT * FROM items WHERE tenant + 0 = 3 ORDER BY embedding <~> sample(1000000)::VECTOR;
         GRANT SELECT ON mine, mine_in_order TO ${user}`,
      ),
    )
    await checkSearch(client, search('score < 5000', 10, space, 'mine'), { params, access: 'any' })
    await expectNoLeak('mine')
    await client.query('SET acorn.strategy = graph')
    await scanOf(client, 'SELECT id FROM mine_in_order WHERE peek(tenant, score < 300) AND title::int = 1 LIMIT 10')
    expect([...seen]).toEqual([3])
  })

  it('applies the policy through a security_invoker view', async () => {
    await policy(bySetting)
    await db.query(`CREATE VIEW invoked WITH (security_invoker) AS TABLE items; GRANT SELECT ON invoked TO ${user}`)
    await checkSearch(client, search('true', 10, space, 'invoked'), { params })
    await expectNoLeak('invoked')
  })

  it('holds to column privileges', async () => {
    await db.query(`ALTER TABLE items DISABLE ROW LEVEL SECURITY; REVOKE ALL ON items FROM ${user}`)
    const denied = (sql: string) => expect(run(sql), sql).rejects.toMatchObject({ code: '42501' })
    await denied(search('true', 10, space))
    await db.query(`GRANT SELECT (id, tenant) ON items TO ${user}`)
    await denied('SELECT id FROM items ORDER BY embedding <~> $1 LIMIT 10')
    await db.query(`GRANT SELECT (embedding) ON items TO ${user}`)
    await checkSearch(client, search('tenant = 3', 10, space), { params })
    await denied(search('score < 5000', 10, space))
    await denied(`EXPLAIN ${search('btree_score < 5000', 10, space)}`)
    await denied(search('true', 10, space).replace('SELECT', 'SELECT items,'))
    await denied(`${search('true', 10, space)} FOR UPDATE`)
  })

  it.each(['acorn_index_info', 'acorn_graph', 'acorn_check'])('refuses %s to an ordinary role', (name) =>
    expect(client.query(`SELECT * FROM ${name}('items_acorn')`)).rejects.toMatchObject({ code: '42501' }),
  )
})
