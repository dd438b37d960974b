import { beforeAll, describe, expect, it } from 'vitest'
import { useDatabase } from '../harness/index.js'
import {
  type ColumnValues,
  check,
  checkEach,
  createItems,
  explain,
  ids,
  literal,
  search,
  securities,
  underPolicy,
} from './oracle.js'

describe('columns after the vector', () => {
  const db = useDatabase()
  beforeAll(() =>
    createItems(
      db,
      {
        tenant: ['int', ['1', '2', '3']],
        title: ['text', ['Oak', 'ash', 'ELM', 'oak']],
        doc: ['json', ['{"lang": "en", "price": 1.5}', '{"lang": "de", "price": 20}', '{"lang": "en"}', '[]', '{}']],
        made: ['timestamptz', ['2024-01-01', '2025-06-01']],
        spot: ['point', ['(1,2)']],
      },
      300,
      `(embedding, tenant, (doc ->> 'lang'), ((doc ->> 'price')::numeric), md5(title), (tenant > 1 AND title < 'b'), spot)
       INCLUDE (made)`,
    ),
  )

  it.each(securities('tenant <= 2'))('filter as INCLUDE does, expressions too, $name', ({ run }) =>
    run(db, () =>
      checkEach(db, [
        'tenant IN (1, 3)',
        `made > '2025-01-01'`,
        `doc ->> 'lang' = 'en'`,
        `upper(doc ->> 'lang') LIKE 'D%'`,
        `doc ->> 'lang' IS NULL`,
        `(doc ->> 'price')::numeric < 10 OR tenant = 2`,
        `md5(title) = md5('oak')`,
      ]),
    ),
  )

  it('do not serve another expression of the same column', async () => {
    await checkEach(db, [`doc ->> 'price' = '20'`, `title = 'oak'`, `spot ~= '(1,2)'`], 'heap')
  })

  it('serve a whole condition', async () => {
    expect(await check(db, `(tenant > 1 AND title < 'b') IS TRUE`)).toBeGreaterThan(0)
  })

  it('follow an update that changes only the expression', async () => {
    await db.query(`UPDATE items SET doc = '{"lang": "fr"}' WHERE id % 50 = 0`)
    expect(await check(db, `doc ->> 'lang' = 'fr'`)).toBe(6)
    await db.query(`SELECT acorn_check(indexrelid, true) FROM pg_index WHERE indrelid = 'items'::regclass`)
  })

  it('are written back with no operator class', async () => {
    const definition = await db.value(`SELECT indexdef FROM pg_indexes WHERE tablename = 'items'`)
    expect(definition).toContain('USING acorn (embedding, tenant, (')
  })

  it('may be 31 documents', async () => {
    const names = Array.from({ length: 31 }, (_, number) => `d${number}`)
    await db.query(`
      ALTER TABLE items RENAME TO former;
      CREATE TABLE items AS SELECT id, embedding, ${names.map((name) => `doc::jsonb AS ${name}`)} FROM former;
      CREATE INDEX ON items USING acorn (d0, embedding, ${names.slice(1)})`)
    await checkEach(db, [`d30 ->> 'lang' = 'en'`, `d0 = '[]'`])
  })
})

const uuids = [1, 2, 3].map((number) => `00000000-0000-0000-0000-00000000000${number}`)

describe.each<ColumnValues>([
  ['int', ['1', '-2', '70000']],
  ['bigint', ['1', '-2', '5000000000']],
  ['uuid', uuids],
  ['varchar(9)', ['oak', 'Oak', '']],
  ['char(5)', ['oak', 'oak ', 'ash']],
  ['text COLLATE caseless', ['oak', 'OAK', 'ash']],
  ['citext', ['oak', 'OAK', 'ash']],
  ['numeric', ['1.0', '1.00', '2']],
  ['float8', ['0', '-0', 'NaN']],
  ['interval', ['1 day', '24 hours', '1 month']],
  ['boolean', ['true', 'false', 'true']],
  ['mood', ['sad', 'glad', 'calm']],
  ['money', ['1', '2', '3']],
  ['macaddr', ['08:00:2b:01:02:03', '08:00:2b:01:02:04', '08:00:2b:01:02:05']],
  ['int[]', ['{1}', '{1,2}', '{}']],
])('a %s column before the vector', (type, values) => {
  const db = useDatabase({ extensions: ['acorn', 'citext'] })
  const [a, b, c] = values.map((value) => literal(value, type.replace(/ COLLATE.*/, '')))

  beforeAll(async () => {
    await db.query(`
      CREATE COLLATION caseless (provider = icu, locale = 'und-u-ks-level2', deterministic = false);
      CREATE TYPE mood AS ENUM ('sad', 'glad', 'calm')`)
    await createItems(
      db,
      { tenant: [type, values], kind: ['int', ['1', '2']] },
      200,
      '(tenant, embedding) INCLUDE (kind)',
    )
  })

  it('finds the rows of each value', async () => {
    const clauses = [
      `tenant = ${a}`,
      `${b} = tenant AND kind = 1`,
      `tenant IN (${a}, ${c}, NULL)`,
      `tenant = ${c} OR tenant IS NULL`,
      `tenant IS NOT DISTINCT FROM ${b}`,
      `tenant = (SELECT ${c})`,
      `tenant = ${a} OR kind = 2`,
      `tenant <> ${a}`,
      'kind = 2',
    ]
    for (const where of clauses) {
      const expected = await ids(db, `SELECT id FROM items WHERE ${where}`)
      expect([where, expected.length > 0]).toEqual([where, true])
      expect(await ids(db, search(where)), where).toEqual(expected)
    }
    await db.query(`SELECT acorn_check('items_tenant_embedding_kind_idx', true)`)
  })
})

describe('a column before the vector', () => {
  const db = useDatabase()
  beforeAll(() =>
    createItems(
      db,
      { tenant: ['int', ['1', '-2', '3', '4']], name: ['text', ['a']] },
      600,
      '(tenant, embedding, name)',
    ),
  )

  it.each(securities(`tenant = ANY (string_to_array('1,-2', ',')::int[])`))('takes other integers $name', ({ run }) =>
    run(db, () =>
      checkEach(db, [
        'tenant = -2::smallint',
        'tenant = -2::bigint',
        `tenant = ANY ('{1,5000000000}'::bigint[])`,
        'tenant = 1.0',
        'tenant = 1 AND tenant = ANY (ARRAY[1, 3])',
        `current_setting('app.all', true) IS NOT NULL OR tenant = 1`,
        `current_setting('app.all', true) IS NULL OR tenant = 1`,
      ]),
    ),
  )

  it("serves PostgreSQL's own index scan", async () => {
    const expected = await ids(db, search('tenant = 3'))
    await db.query('SET acorn.enable_scan = off; SET enable_sort = off')
    expect(JSON.stringify(await db.rows(`EXPLAIN ${search('tenant = 3')}`))).toContain('Index Scan')
    const distances = await db.rows<{ d: number }>(search('tenant = 3').replace('id', `embedding <-> '{0,0}' AS d`))
    expect(distances).toEqual(distances.toSorted((a, b) => a.d - b.d))
    expect(distances).toHaveLength(expected.length)
  })

  it.each([
    ['(tenant, name, embedding)', '0A000', /only one column before/],
    ['(tenant, name)', '42704', /no default operator class for vectors/],
    ['((name::json), embedding)', '42883', /equality operator for type json/],
    ['(embedding, (ARRAY[id]::real[]))', '0A000', /more than one vector/],
  ])('refuses %s', (columns, code, message) =>
    expect(db.query(`CREATE INDEX ON items USING acorn ${columns}`)).rejects.toMatchObject({
      code,
      message: expect.stringMatching(message),
    }),
  )
})

describe.each([
  ['int', 'id % 20', ['7::smallint', '8::bigint']],
  ['uuid', 'md5((id % 20)::text)::uuid', [`md5('7')::uuid`, `md5('8')::uuid`]],
  ['citext', `'Tenant ' || id % 20`, [`'tenant 7'::citext`, `'TENANT 8'::citext`]],
])('the rows of a %s tenant', (type, value, [a, b]) => {
  const db = useDatabase({ extensions: ['acorn', 'citext'] })
  const checks = async (where: string) => (await explain(db, search(where)))['Filter Checks']

  beforeAll(() =>
    db.query(`
      CREATE TABLE items AS SELECT id, ARRAY[id % 101, id / 101]::real[] AS embedding, (${value})::${type} AS tenant
        FROM generate_series(1, 10000) id;
      UPDATE items SET tenant = NULL WHERE id % 20 = 0;
      CREATE INDEX ON items USING acorn (tenant, embedding);
      CREATE TABLE members AS SELECT ${a}::${type} AS tenant;
      GRANT SELECT ON members TO PUBLIC;
      ANALYZE;
      SET enable_seqscan = off; SET acorn.strategy = prefilter`),
  )

  it.each([
    `tenant = ${a}`,
    `tenant = ${a} OR tenant = ${b}`,
    `tenant = ANY (ARRAY[${a}, ${b}, NULL])`,
    `tenant IS NOT DISTINCT FROM ${a} OR tenant IS NULL`,
    `current_setting('app.all', true) IS NOT NULL OR tenant = ${a}`,
    'tenant = (SELECT tenant FROM members)',
  ])('are all that is read for %s', async (where) => {
    expect(await ids(db, search(where))).toEqual(await ids(db, `SELECT id FROM items WHERE ${where}`))
    expect(await checks(where)).toBeLessThan((await checks('tenant IS NOT NULL')) / 3)
  })

  it('are all that is read under a policy', async () => {
    const all = await checks('tenant IS NOT NULL')
    expect(await underPolicy(db, `tenant = ${a}`, () => checks('true'))).toBeLessThan(all / 3)
  })
})
