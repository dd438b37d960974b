import { beforeEach, describe, expect, it } from 'vitest'
import { useOwnDatabase } from '../harness/index.js'
import { check, explain, ids, underPolicy } from './oracle.js'

const db = useOwnDatabase()

const nearest = (where: string) => `SELECT id FROM items WHERE ${where} ORDER BY embedding <-> '{0,0}' LIMIT 3`
const secret = (tenant: number) =>
  `INSERT INTO items VALUES (0, '{0,0}', ${tenant}, 'a', '{"ssn": "123-45"}', '123-45')`

beforeEach(() =>
  db.query(`
    DROP TABLE IF EXISTS items;
    CREATE TABLE items (id int, embedding real[], tenant int, owner text, doc jsonb, note text)
      WITH (autovacuum_enabled = off);
    INSERT INTO items SELECT id, ARRAY[id % 31, id / 31], id % 2, 'a', jsonb_build_object('kind', id % 50), 'none'
      FROM generate_series(1, 1000) id;
    CREATE INDEX ON items USING acorn (embedding) INCLUDE (tenant, doc, note);
    ANALYZE items;
    CREATE OR REPLACE FUNCTION may_read(tenant int) RETURNS bool LANGUAGE plpgsql STABLE AS 'BEGIN RETURN tenant = 1; END';
    SET acorn.strategy = prefilter; SET enable_seqscan = off`),
)

const policies = [
  'tenant = 1',
  'may_read(tenant)',
  `tenant = 1 AND owner = 'a'`,
  'tenant = (SELECT 1)',
  'tenant IN (SELECT 1 UNION SELECT 3)',
  `tenant::text = '1'`,
  `tenant = 1 OR tenant = 7 AND may_read(tenant)`,
]

/** Ways to have a value in the index that tenant 1 may not read. */
const hidings: Record<string, () => Promise<unknown>> = {
  "another tenant's row": () => db.query(secret(7)),
  'a vacuumed row of another tenant': () => db.query(secret(7)).then(() => db.query('VACUUM items')),
  'a row that has moved to another tenant': () => db.query(`${secret(1)}; UPDATE items SET tenant = 7 WHERE id = 0`),
  'a deleted row': () => db.query(`${secret(1)}; DELETE FROM items WHERE id = 0`),
  'an uncommitted row': async () => {},
}

describe.each(Object.entries(hidings))('%s', (name, hide) => {
  beforeEach(async () => {
    await hide()
  })

  /** An open transaction would block a change of policy, so it begins afterwards. */
  const asTenant = (policy: string, action: () => Promise<void>) =>
    underPolicy(db, policy, async () => {
      if (name !== 'an uncommitted row') return action()
      const writer = await db.connect()
      await writer.query(`BEGIN; ${secret(1)}`)
      await action().finally(() => writer.end())
    })

  it('raises no error', async () => {
    const clauses = [`jsonb_path_exists(doc, '$.ssn.datetime()')`, `NULLIF(note, 'none')::int = 1`]
    for (const policy of policies) {
      await asTenant(policy, async () => {
        for (const clause of clauses) expect(await ids(db, nearest(clause)), policy).toEqual([])
      })
    }
  })

  it('shows in no counter of EXPLAIN, buffers included', async () => {
    const counters = async (where: string) => {
      const sql = `EXPLAIN (ANALYZE, BUFFERS, COSTS off, TIMING off, SUMMARY off, FORMAT JSON) ${nearest(where)}`
      const [{ Plan: plan }] = await db.value<[{ Plan: unknown }]>(sql)
      return JSON.stringify(plan, (key, value) => (/Filter$|Estimated/.test(key) ? undefined : value))
    }
    for (const policy of policies) {
      await asTenant(policy, async () => {
        for (const guess of [`doc ->> 'ssn' LIKE '?%'`, `doc @> '{"ssn": "?23-45"}'`, `note ~ '^?23'`]) {
          // The first run warms the caches, and may mark dead rows.
          await counters(guess.replace('?', '1'))
          expect(await counters(guess.replace('?', '1')), `${policy}; ${guess}`).toBe(
            await counters(guess.replace('?', '2')),
          )
        }
      })
    }
  })
})

it('raises no error for a deleted row with row security off', async () => {
  await db.query(`${secret(1)}; DELETE FROM items WHERE id = 0`)
  expect(await ids(db, nearest(`jsonb_path_exists(doc, '$.ssn.datetime()')`))).toEqual([])
})

it('raises the error for a row that the policy passes', async () => {
  await db.query(secret(1))
  const found = underPolicy(db, 'tenant = 1', () => db.query(nearest(`jsonb_path_exists(doc, '$.ssn.datetime()')`)))
  await expect(found).rejects.toMatchObject({ code: '22031', message: expect.stringContaining('123-45') })
})

describe.each(['SELECT', 'VACUUM items'])('after %s', (step) => {
  beforeEach(() => db.query(step))

  it.each(['tenant = 1', `tenant::text = '1'`, `tenant = 1 OR note = 'public'`])(
    'the policy %s keeps clauses on column pages',
    (policy) => underPolicy(db, policy, async () => expect(await check(db, `doc ->> 'kind' = '7'`)).toBe(20)),
  )

  it('several levels of policy do too', async () => {
    await db.query(`CREATE POLICY narrow ON items AS RESTRICTIVE USING (note LIKE 'n%')`)
    await underPolicy(db, `tenant::text = '1'`, async () => expect(await check(db, `doc @> '{"kind": 7}'`)).toBe(20))
  })
})

it('leaves only leakproof clauses on column pages under a policy that the heap decides', () =>
  underPolicy(db, `owner = 'a'`, async () => {
    const scan = await explain(db, nearest(`tenant = 1 AND note = 'none' AND doc ->> 'kind' = '7'`))
    expect(scan['Index Filter']).toMatch(/^(?!.*kind)(?=.*tenant)(?=.*note)/)
    expect(scan['Heap Filter']).toMatch(/(?=.*owner)(?=.*kind)/)
  }))
