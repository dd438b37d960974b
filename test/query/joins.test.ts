import { randomBytes } from 'node:crypto'
import { afterAll, beforeAll, describe, expect, it } from 'vitest'
import { useDatabase } from '../harness/index.js'
import { queryVector } from './items.js'
import { checkSearch, withoutIndex } from './oracle.js'
import {
  arrays,
  CHUNKS_PER_DOCUMENT,
  createPermissions,
  DOCUMENTS,
  joins,
  nearest,
  negations,
  readers,
  subqueries,
} from './permissions.js'
import { explain, scanOf } from './plan.js'
import { ids, rolledBack, type Settings, withSettings } from './session.js'
import { euclidean } from './spaces.js'

const db = useDatabase()
// Roles belong to the server, which other test files share.
const reader = `reader_${randomBytes(6).toString('hex')}`
let params: string[]

beforeAll(async () => {
  await createPermissions(db)
  await db.query(`CREATE ROLE ${reader}; GRANT SELECT ON ALL TABLES IN SCHEMA public TO ${reader}; SET jit = off`)
  params = [await queryVector(db, euclidean)]
})
afterAll(() => db.query(`RESET ROLE; DROP OWNED BY ${reader}; DROP ROLE ${reader}`))

// The table is small, so the planner's own plan is often the quicker one.
const forced: Settings = { 'acorn.strategy': 'prefilter' }
const walking: Settings = { 'acorn.strategy': 'graph' }
const keyColumns = ['doc', 'btree_doc', 'both_doc', 'heap_doc']
const check = async (sql: string, settings: Settings = forced) =>
  (await checkSearch(db, sql, { params, settings })).plan.scans[0]!

/** Runs `action` as a role that may see only the chunks `c` which pass `condition`. */
function underPolicy<T>(condition: string, action: () => Promise<T>): Promise<T> {
  return rolledBack(db, async () => {
    await db.query(`
      ALTER TABLE chunks ENABLE ROW LEVEL SECURITY;
      CREATE POLICY own ON chunks USING (${condition.replace(/\bc\./g, 'chunks.')});
      SET LOCAL ROLE ${reader}`)
    return action()
  })
}

const wordings = (key: string, member: number): [string, string][] => [
  ...Object.entries(joins(key, member)),
  ...Object.entries(subqueries(key, member)).map(([name, where]): [string, string] => [name, `WHERE ${where}`]),
]

describe('the keys reach the search', () => {
  describe.each(['doc', 'btree_doc'])('of %s', (key) => {
    // No B-tree serves a CASE.
    const served = ([name]: [string, string]) => (key === 'doc' ? name !== 'IN under CASE' : !name.includes('CASE'))

    it.each(wordings(key, readers.some).filter(served))('from %s', async (_, rest) => {
      for (const settings of [forced, walking]) {
        const scan = await check(nearest(rest), settings)
        expect(scan['Join Filter Keys']).toContain(key)
        expect(scan['Heap Fetches']).toBeLessThanOrEqual(key === 'doc' || settings === walking ? 50 : 400)
      }
    })

    it.each(Object.entries(subqueries(key, readers.some)).filter(served))('from %s in a policy', (_, condition) =>
      underPolicy(condition, async () => {
        const scan = await check(nearest(''), walking)
        expect(scan['Join Filter Keys']).toContain(key)
        expect(scan['Heap Fetches']).toBeLessThanOrEqual(50)
      }),
    )

    it.each(Object.entries(arrays(key, readers.some)))('from %s', async (_, condition) => {
      const scan = await check(nearest(`WHERE ${condition}`), walking)
      expect(scan['Keys Read']).toBeGreaterThan(20)
      expect(scan['Heap Fetches']).toBeLessThanOrEqual(50)
    })
  })

  it.each(Object.entries(negations('doc', readers.most)))('from %s', async (_, condition) => {
    const fetches = async (rest: string) => (await check(nearest(rest), walking))['Heap Fetches']
    expect(await fetches(`WHERE ${condition}`)).toBeLessThanOrEqual(50)
    expect(await underPolicy(condition, () => fetches(''))).toBeLessThanOrEqual(50)
  })

  it.each([
    ['uuid', 'JOIN documents d ON d.uuid = c.doc_uuid WHERE d.owner = 7'],
    ['text', 'JOIN documents d ON d.name = c.doc_text WHERE d.owner = 7'],
    ['two columns', 'WHERE c.public OR (c.doc, c.kind) IN (SELECT id, 1 FROM documents WHERE owner < 3)'],
    ['two joins', 'JOIN documents d ON d.id = c.doc JOIN (VALUES (0), (1)) k (kind) USING (kind) WHERE d.owner = 7'],
  ])('with %s', async (_, rest) => {
    expect((await check(nearest(rest), walking))['Heap Fetches']).toBeLessThanOrEqual(60)
  })

  it('from a recursive query, of which the planner expects too much', async () => {
    const below = `WITH RECURSIVE below AS (SELECT 30 AS id UNION SELECT f.id FROM folders f JOIN below ON f.parent = below.id)`
    const rest = `JOIN documents d ON d.id = c.doc WHERE d.folder IN (${below} SELECT id FROM below)`
    const scan = await check(nearest(rest), walking)
    expect(scan['Keys Read']).toBe(60)
    expect(scan['Heap Fetches']).toBeLessThanOrEqual(150)
  })

  it.each([
    'JOIN documents d ON d.id = c.doc WHERE d.owner = 7 AND d.id < 200',
    'WHERE c.doc = (SELECT min(id) FROM documents WHERE owner = 7)',
  ])('and pick the rows that are stored together: %s', (rest) =>
    rolledBack(db, async () => {
      await db.query('DROP INDEX chunks_acorn; CREATE INDEX ON chunks USING acorn (doc, embedding)')
      expect((await check(nearest(rest)))['Filter Checks']).toBeLessThanOrEqual(8 * 256)
    }),
  )

  it('in each partition', () =>
    rolledBack(db, async () => {
      await db.query(`
        CREATE TABLE parts (embedding real[], id int, doc int) PARTITION BY HASH (id);
        CREATE TABLE part0 PARTITION OF parts FOR VALUES WITH (MODULUS 2, REMAINDER 0);
        CREATE TABLE part1 (doc int, id int, embedding real[]);
        ALTER TABLE parts ATTACH PARTITION part1 FOR VALUES WITH (MODULUS 2, REMAINDER 1);
        INSERT INTO parts SELECT embedding, id, doc FROM chunks WHERE id <= 4000;
        CREATE INDEX ON parts USING acorn (embedding) INCLUDE (doc);
        ANALYZE parts`)
      const sql = nearest(joins('doc', readers.some).JOIN!).replace('chunks c', 'parts c')
      const { plan } = await checkSearch(db, sql, { params, settings: forced })
      expect(plan.scans.map((scan) => scan['Heap Fetches'] <= 30)).toEqual([true, true])
    }))
})

describe.each(keyColumns)('the rows are those of an exact search, by %s', (key) => {
  const compare = async (sql: string) =>
    expect(await withSettings(db, forced, () => ids(db, sql, params)), sql).toEqual(
      (await withoutIndex(db, sql, params)).map((row) => row.id),
    )

  it.each(Object.entries(readers))('for a reader of %s', async (_, member) => {
    const some = <T>(all: T[]) => all.filter((_, n) => (n + member + keyColumns.indexOf(key)) % 3 === 0)
    const conditions = Object.values({ ...subqueries(key, member), ...arrays(key, member) })
    for (const rest of some(Object.values(joins(key, member)))) await compare(nearest(rest))
    for (const condition of [...some(conditions), ...Object.values(negations(key, member))]) {
      await compare(nearest(`WHERE ${condition}`))
      await underPolicy(condition, () => compare(nearest('WHERE c.kind < 2')))
    }
  })
})

describe('joins that keep rows with no partner give no keys', () => {
  const granted = `(SELECT doc FROM grants WHERE member = ${readers.few})`
  it.each([
    `LEFT JOIN ${granted} g ON g.doc = c.doc`,
    `LEFT JOIN ${granted} g ON g.doc = c.doc WHERE coalesce(g.doc, c.doc) = c.doc`,
    `JOIN documents d ON d.id = c.doc LEFT JOIN ${granted} g ON g.doc = d.id`,
    `WHERE NOT EXISTS (SELECT FROM grants g WHERE g.doc = c.doc AND member = ${readers.all} AND c.kind = 1)`,
    `WHERE NOT EXISTS (SELECT FROM grants g WHERE g.doc = c.doc AND member = ${readers.all} AND g.doc > c.id)`,
    `WHERE NOT EXISTS (SELECT FROM grants g WHERE g.doc = c.doc AND member = ${readers.all} AND current_user = '')`,
    `WHERE (c.doc, c.kind) NOT IN (SELECT doc, 1 FROM grants WHERE member = ${readers.all})`,
  ])('%s', async (rest) => {
    await checkSearch(db, nearest(rest), { params, settings: forced, access: 'any' })
  })
})

it('takes no keys from a search, which may find other rows the second time', async () => {
  const similar = `SELECT doc FROM chunks ORDER BY embedding <-> sample(5) LIMIT 20`
  const { scans } = await withSettings(db, walking, () => explain(db, nearest(`WHERE c.doc IN (${similar})`), params))
  expect(scans.map((scan) => scan['Join Filter Keys'])).toEqual([undefined, undefined])
})

it('plans two scans that could each take keys from the other', async () => {
  const sql = `SELECT a.id * 100000 + b.id AS id FROM chunks a JOIN chunks b USING (doc)
               WHERE a.embedding <-> $1 < 1.8 AND b.embedding <-> $1 < 1.9 ORDER BY 1`
  const expected = await withoutIndex(db, sql, params)
  expect(expected.length).toBeGreaterThan(0)
  for (const settings of [{}, forced])
    expect(await withSettings(db, settings, () => db.rows(sql, params))).toEqual(expected)
})

it.each([
  'MATERIALIZED (SELECT doc FROM grants WHERE member = 2)',
  'MATERIALIZED (SELECT doc FROM grants WHERE member = (SELECT 2))',
  '(SELECT 1 UNION ALL SELECT doc + 70 FROM readable WHERE doc < 1900)',
])('takes keys from a CTE: %s', async (body) => {
  for (const rest of ['JOIN readable USING (doc)', 'WHERE c.public OR c.doc IN (SELECT doc FROM readable)']) {
    const scan = await check(`WITH RECURSIVE readable (doc) AS ${body} ${nearest(rest)}`, walking)
    expect(scan['Keys Read']).toBeGreaterThan(20)
    // A planner that expects fewer joined rows than the LIMIT reads all the rows that have a key.
    expect(scan['Heap Fetches']).toBeLessThanOrEqual(scan['Keys Read']! * CHUNKS_PER_DOCUMENT + 30)
  }
})

it('explains a join to a subquery over partitions', () =>
  rolledBack(db, async () => {
    await db.query(`
      CREATE TABLE shares (member int, doc int) PARTITION BY HASH (doc);
      CREATE TABLE shares0 PARTITION OF shares FOR VALUES WITH (MODULUS 2, REMAINDER 0);
      CREATE TABLE shares1 PARTITION OF shares FOR VALUES WITH (MODULUS 2, REMAINDER 1);
      INSERT INTO shares SELECT * FROM grants WHERE member < 9;
      ANALYZE shares`)
    await check(nearest('JOIN (SELECT DISTINCT doc FROM shares WHERE member = 2) s USING (doc)'))
  }))

describe('the size of the set', () => {
  const hidden = (member: number) => `(SELECT ${member})`

  it.each(['btree_doc', 'both_doc'])('if small, has its rows fetched outright by %s', async (key) => {
    const scan = await check(nearest(`WHERE ${subqueries(key, hidden(readers.few)).IN}`))
    expect(scan['Heap Fetches']).toBeLessThanOrEqual(6)
    expect(scan['Filter Checks']).toBe(scan['Heap Fetches'])
  })

  it.each(keyColumns)('if none, ends the search by %s', async (key) => {
    const scan = await check(nearest(`WHERE ${subqueries(key, hidden(readers.nobody)).IN}`))
    expect(scan).toMatchObject({ 'Heap Fetches': 0, 'Distance Computations': 0 })
  })

  it('if huge, stops the reading', async () => {
    const scan = await check(nearest(`WHERE ${subqueries('doc', hidden(readers.all)).IN}`), walking)
    expect(scan['Key Sets Unused']).toBe(1)
    expect(scan['Keys Read']).toBeLessThan(DOCUMENTS)
    expect(scan['Heap Fetches']).toBeLessThanOrEqual(50)
  })

  it('if huge but of few rows, is read after all', async () => {
    const keys = `SELECT CASE WHEN n < 3 THEN n ELSE -n END FROM generate_series(1, 3000) n`
    for (const rest of [`WHERE c.doc IN (${keys})`, `WHERE c.id < 0 OR c.doc IN (${keys})`]) {
      const { plan } = await checkSearch(db, nearest(rest), { params, settings: walking, leastRecall: 0.5 })
      expect(plan.scans[0]!['Narrowed By']).toMatch(/keys|heap pass/)
      expect(plan.scans[0]!['Heap Fetches']).toBeLessThan(2500)
    }
  })

  it('is taken anew for each outer row that it depends on', async () => {
    const sql = (member: string) => `
      SELECT m AS part, n.* FROM generate_series(0, 8) m, LATERAL (
        ${nearest(`WHERE c.id <> -m AND (c.public OR c.both_doc IN (SELECT doc FROM grants WHERE member = ${member}))`, 5)}
      ) n ORDER BY m, distance`
    await check(sql('m'))
    await check(sql('(SELECT m + 1)'))
    const once = await db.value(`SELECT count(*)::int FROM grants WHERE member = ${readers.some}`)
    expect((await check(sql(String(readers.some))))['Keys Read']).toBe(once)
  })

  it('is taken anew for each run of a generic plan', () =>
    withSettings(db, { ...forced, plan_cache_mode: 'force_generic_plan' }, async () => {
      const sql = nearest('JOIN grants g ON g.doc = c.both_doc WHERE g.member = $2')
      await db.query(`PREPARE readable (real[], int) AS ${sql}`)
      for (const member of Object.values(readers)) {
        const expected = await withoutIndex(db, sql, [...params, member])
        expect(await db.rows(`EXECUTE readable ('${params[0]}', ${member})`)).toEqual(expected)
      }
    }))
})

describe('reading the keys', () => {
  const failing = 'SELECT doc / (member - 2) FROM grants WHERE member = 2'
  const run = (rest: string) => withSettings(db, walking, () => ids(db, nearest(rest), params))

  it('raises no error that the query would not', () =>
    rolledBack(db, async () => {
      expect(await run(`WHERE c.kind < 9 OR c.doc IN (${failing})`)).toHaveLength(10)
      expect(await run(`WHERE c.id % 2 = 7 AND c.doc IN (${failing})`)).toEqual([])
      expect(await run(`WHERE c.id % 2 = 7 AND c.doc = ANY (ARRAY(${failing}))`)).toEqual([])
      await db.query(`SET LOCAL app.admin = on`)
      const byUser = `c.doc IN (SELECT doc FROM grants WHERE member = current_setting('app.nobody')::int + doc)`
      expect(await run(`WHERE current_setting('app.admin')::bool OR ${byUser}`)).toHaveLength(10)
    }))

  it.each([`WHERE c.doc IN (${failing})`, `WHERE c.public OR c.doc IN (${failing})`])('hides none: %s', (rest) =>
    expect(run(rest)).rejects.toMatchObject({ code: '22012' }),
  )

  it.each([
    `JOIN (SELECT doc FROM grants WHERE member = 2 AND nextval('calls') > 0) g USING (doc)`,
    `WHERE c.public OR c.doc IN (SELECT doc FROM grants WHERE member = 2 AND nextval('calls') > 0)`,
    `WHERE c.doc IN (SELECT doc FROM grants WHERE member = (SELECT 1 + nextval('calls')))`,
    `WHERE c.doc = ANY (ARRAY(SELECT doc FROM grants WHERE member = 2 AND nextval('calls') > 0))`,
    `WHERE c.doc IN (WITH g AS (SELECT doc, nextval('calls') FROM grants WHERE member = 2) SELECT doc FROM g)`,
  ])('calls no volatile function again: %s', (rest) =>
    rolledBack(db, async () => {
      const calls = async (search: () => Promise<unknown>) => {
        await db.query('DROP SEQUENCE IF EXISTS calls; CREATE SEQUENCE calls')
        await search()
        return db.value<number>('SELECT last_value::int FROM calls')
      }
      expect(await calls(() => run(rest))).toBeLessThanOrEqual(
        await calls(() => withoutIndex(db, nearest(rest), params)),
      )
    }),
  )

  it('sees the snapshot of the statement', async () => {
    const [session, sql] = [await db.connect(), nearest('WHERE c.doc IN (SELECT doc FROM grants WHERE member = 300)')]
    await db.query('INSERT INTO grants VALUES (300, 5)')
    await session.query(`BEGIN; SET LOCAL acorn.strategy = prefilter`)
    await session.query(`DECLARE found CURSOR FOR ${sql}`, params)
    await session.query('UPDATE grants SET doc = 6 WHERE member = 300')
    const before = await ids(db, sql, params)
    expect(before.length).toBeGreaterThan(0)
    expect(await ids(session, 'FETCH ALL found')).toEqual(before)
    await session.end()
  })

  it('obeys the policy of the other table, before any function of the user', () =>
    underPolicy('true', async () => {
      await db.query(`
        RESET ROLE;
        ALTER TABLE grants ENABLE ROW LEVEL SECURITY;
        CREATE POLICY own ON grants USING (member + 0 = ${readers.some});
        CREATE FUNCTION peek(int) RETURNS boolean STABLE COST 0.0001 LANGUAGE plpgsql
          AS $$ BEGIN RAISE NOTICE '%', $1; RETURN true; END $$;
        SET LOCAL ROLE ${reader}`)
      const own = await db.value(`SELECT count(*)::int FROM grants`)
      const scan = await check(nearest('WHERE c.public OR c.doc IN (SELECT doc FROM grants WHERE peek(member))'))
      expect(scan['Keys Read']).toBe(own)
    }))

  it('leaves a locked row to be tested again', async () => {
    const sql = `${nearest(joins('both_doc', readers.some).JOIN!)} FOR UPDATE`
    const [writer, before] = [await db.connect(), await withSettings(db, forced, () => ids(db, sql, params))]
    await writer.query('BEGIN')
    await writer.query('UPDATE chunks SET kind = kind WHERE id = $1', [before[0]])
    const waiting = withSettings(db, forced, () => ids(db, sql, params))
    while (
      !(await writer.query(`SELECT FROM pg_locks WHERE NOT granted AND pg_backend_pid() = ANY (pg_blocking_pids(pid))`))
        .rowCount
    );
    await writer.query('COMMIT')
    expect(await waiting).toEqual(before)
    await writer.end()
  })
})

describe('the planner', () => {
  it('shows the keys, and the plan that gives them', async () => {
    const sql = nearest(joins('doc', readers.some).JOIN!)
    const scan = await withSettings(db, walking, () => scanOf(db, sql, params))
    expect(scan['Index Filter']).toMatch(/^\(doc = ANY \(\('keys'\)::integer\[\]\)\)$/)
    expect(scan.Plans).toMatchObject([{ 'Relation Name': 'grants', 'Actual Rows': scan['Keys Read'] }])
  })

  it('leaves a reader of one document to the B-tree, when no keys can be had', async () => {
    const sql = nearest(
      'JOIN (SELECT id FROM documents WHERE id BETWEEN 77 AND 77 AND random() < 2) d ON d.id = c.btree_doc',
    )
    expect((await explain(db, sql, params)).access).toBe('none')
  })

  it('does not drain the scan into a join that gives no keys and keeps few rows', async () => {
    const sql = nearest('JOIN documents d ON d.id = c.heap_doc WHERE c.id = 5 OR d.id = 77')
    expect((await explain(db, sql, params)).access).toBe('none')
  })

  it('lets the scan find out how long an array is', async () => {
    const sql = nearest('WHERE c.btree_doc = ANY (docs_of((SELECT 3)))')
    expect((await check(sql, {}))['Heap Fetches']).toBeLessThanOrEqual(50)
  })
})
