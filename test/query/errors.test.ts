import { beforeEach, describe, expect, it } from 'vitest'
import { ids, rolledBack, strategies, withSettings } from './session.js'
import { metrics, operators, space, types, useVectorDatabase } from './spaces.js'

const db = useVectorDatabase()

const fails = (sql: string, code: string, message: RegExp, params?: unknown[]) =>
  expect(db.query(sql, params), sql).rejects.toMatchObject({ code, message: expect.stringMatching(message) })

beforeEach(() => db.query('DROP TABLE IF EXISTS items; CREATE TABLE items (id int, embedding real[], other real[])'))

describe.each([
  { name: 'too short', vector: '{1,2}', code: '22000', message: /3 dimensions, not 2|dimensions [23] and [23]/ },
  { name: 'too long', vector: '{1,2,3,4}', code: '22000', message: /3 dimensions, not 4|dimensions [34] and [34]/ },
  { name: 'a zero vector that is too short', vector: '{0,0}', code: '22000', message: /dimensions/ },
  { name: 'empty', vector: '{}', code: '22000', message: /at least 1 dimension/ },
  { name: 'multi-dimensional', vector: '{{1,2,3}}', code: '22000', message: /one-dimensional/ },
  { name: 'a NULL element', vector: '{1,NULL,3}', code: '22004', message: /NULL/ },
  { name: 'NaN', vector: '{1,NaN,3}', code: '22000', message: /NaN/ },
  { name: 'infinity', vector: '{1,2,Infinity}', code: '22000', message: /infinite/ },
  { name: 'minus infinity', vector: '{-Infinity,2,3}', code: '22000', message: /infinite/ },
  { name: 'past the limit', vector: `{${Array(16_001).fill(1)}}`, code: '54000', message: /16000 dimensions/ },
])('a bad vector: $name', ({ vector, code, message }) => {
  it.each(metrics)('is refused everywhere under %s', async (metric) => {
    const { name, operator } = space('real[]', metric)
    const refused = (sql: string) => fails(sql, code, message, [vector])
    const index = `CREATE INDEX ON items USING acorn (embedding ${name})`
    await refused(`SELECT '{1,2,3}'::real[] ${operator} $1`)
    await refused(`SELECT $1 ${operator} '{1,2,3}'::real[]`)

    await db.query('INSERT INTO items SELECT id, ARRAY[id, 1, 1] FROM generate_series(1, 50) id')
    await rolledBack(db, async () => {
      await db.query('INSERT INTO items VALUES (0, $1)', [vector])
      await fails(index, code, message)
    })
    await db.query(index)
    await refused('INSERT INTO items VALUES (0, $1)')
    await refused('UPDATE items SET embedding = $1 WHERE id = 1')
    const nearest = `SELECT id FROM items ORDER BY embedding ${operator} $1 LIMIT 100`
    for (const settings of [
      ...strategies.map((name) => ({ 'acorn.strategy': name })),
      { 'acorn.enable_scan': 'off' },
    ]) {
      await withSettings(db, { ...settings, enable_sort: 'off' }, async () => {
        await refused(nearest)
        expect(await ids(db, nearest, ['{1,2,3}'])).toHaveLength(50)
      })
    }
  })
})

it('takes an array with any lower bound, and one that once held NULL', async () => {
  await db.query(`
    CREATE INDEX ON items USING acorn (embedding);
    INSERT INTO items VALUES (1, '[0:2]={1,2,3}'), (2, array_replace('{1,NULL,5}'::real[], NULL, 2::real))`)
  const nearest = `SELECT embedding <-> '[-5:-3]={1,2,3}' AS id FROM items ORDER BY 1 LIMIT 5`
  expect(await withSettings(db, { 'acorn.strategy': 'graph' }, () => ids(db, nearest))).toEqual([0, 2])
})

describe.each(types)('the dimensions of an index on %s', (type) => {
  const insert = (...elements: number[]) => `INSERT INTO items VALUES (1, ARRAY[${elements}]::${type})`
  const create = (options = '') => db.query(`CREATE INDEX items_acorn ON items USING acorn (embedding) ${options}`)
  beforeEach(() => db.query(`ALTER TABLE items ALTER embedding TYPE ${type}`))

  it('come from the option', async () => {
    await create('WITH (dimensions = 3)')
    await fails(insert(1, 2), '22000', /expected 3 dimensions, not 2/)
    await db.query(insert(1, 2, 3))
  })

  it('come from the first vector', async () => {
    await create()
    await db.query(`INSERT INTO items VALUES (0, NULL); ${insert(1, 2)}`)
    await fails(insert(1, 2, 3), '22000', /expected 2 dimensions, not 3/)
  })

  it('are not fixed by an insert that was rolled back', async () => {
    await create()
    await rolledBack(db, () => db.query(insert(1, 2)))
    await db.query(insert(1, 2, 3))
    const nearest = `SELECT id FROM items ORDER BY embedding <-> ARRAY[0, 0, 0]::${type} LIMIT 5`
    expect(await withSettings(db, { 'acorn.strategy': 'graph' }, () => ids(db, nearest))).toEqual([1])
    await fails(insert(1, 2), '22000', /expected 3 dimensions, not 2/)
  })

  it('are not fixed by a statement that failed on its second row', async () => {
    await create()
    await fails(`${insert(1, 2)}, (2, ARRAY[1, 2, 3]::${type})`, '22000', /dimensions/)
    await db.query(insert(1, 2, 3))
  })

  it('are free again after TRUNCATE', async () => {
    await create()
    await db.query(`${insert(1, 2)}; TRUNCATE items; ${insert(1, 2, 3)}`)
    expect(await db.value(`SELECT dimensions FROM acorn_index_info('items_acorn')`)).toBe(3)
  })

  it('do not matter to a search of an empty table', async () => {
    await create('WITH (dimensions = 3)')
    for (const operator of Object.values(operators)) {
      const nearest = `SELECT id FROM items ORDER BY embedding ${operator} ARRAY[1]::${type} LIMIT 5`
      expect(await withSettings(db, { 'acorn.strategy': 'graph' }, () => ids(db, nearest))).toEqual([])
    }
  })
})

describe('a bad option', () => {
  it.each([
    ['m = 1', /"m"/],
    ['m = 101', /"m"/],
    [`m = 'many'`, /"m"/],
    ['m = 4, m = 8', /"m"/],
    ['gamma = 0', /"gamma"/],
    ['gamma = 100000', /"gamma"/],
    ['m = 100, gamma = 200', /gamma/],
    ['m_beta = -1', /"m_beta"/],
    ['m = 4, gamma = 2, m_beta = 64', /m_beta/],
    ['ef_construction = 0', /"ef_construction"/],
    ['ef_construction = 1001', /"ef_construction"/],
    ['backbone = -1', /"backbone"/],
    ['m = 4, backbone = 100', /backbone/],
    ['dimensions = 0', /"dimensions"/],
    ['dimensions = 16001', /"dimensions"/],
    ['lists = 100', /"lists"/],
  ])('%s is named', async (options, message) => {
    await fails(`CREATE INDEX ON items USING acorn (embedding) WITH (${options})`, '22023', message)
    await db.query('CREATE INDEX items_acorn ON items USING acorn (embedding)')
    await fails(`ALTER INDEX items_acorn SET (${options})`, '22023', message)
  })
})

it.each([
  ['acorn.strategy = fastest', '22023'],
  ['acorn.ef_search = -1', '22023'],
  ['acorn.ef_search = 100001', '22023'],
  ['acorn.seeding = random', '22023'],
  ['acorn.simd = mmx', '22023'],
  ['acorn.enable_scan = maybe', '22023'],
  ['acorn.efsearch = 10', '42602'],
])('a bad setting is named: %s', async (setting, code) => {
  await db.query('SELECT acorn_version()')
  await fails(`SET ${setting}`, code, new RegExp(setting.split(' ')[0]!))
})

it.each([
  ['CREATE INDEX ON items USING acorn (id)', '42704', /no default operator class/],
  ['CREATE INDEX ON items USING acorn ((embedding::float8[]) real_l2_ops)', '42804', /does not accept/],
  ['CREATE INDEX ON items USING acorn (embedding, other)', '0A000', /multicolumn/],
  ['CREATE INDEX ON items USING acorn (embedding DESC)', '0A000', /ASC\/DESC/],
  ['CREATE INDEX ON items USING acorn (embedding real_l2_ops (m = 4))', '22023', /no options/],
  ['CREATE UNIQUE INDEX ON items USING acorn (embedding)', '0A000', /unique/],
  ['CREATE INDEX a ON items USING acorn (embedding); CLUSTER items USING a', '0A000', /cluster/],
])('a bad definition is refused: %s', (sql, code, message) => fails(sql, code, message))
