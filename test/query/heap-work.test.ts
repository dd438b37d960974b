import { beforeAll, describe, expect, it } from 'vitest'
import { useDatabase, waitFor } from '../harness/index.js'
import { createSamples, near } from './items.js'
import { checkSearch } from './oracle.js'
import { explain, scanOf } from './plan.js'
import { ids, rolledBack, withSettings } from './session.js'

const db = useDatabase()
const walking = { 'acorn.strategy': 'graph' }
const nearest = (where: string, vector = near()) =>
  `SELECT id, embedding <-> ${vector} AS distance FROM notes WHERE ${where} ORDER BY distance LIMIT 10`

beforeAll(async () => {
  await createSamples(db)
  // The index keeps `title`. `body` is too long for it.
  await db.query(`
    CREATE TABLE notes WITH (autovacuum_enabled = off) AS
      SELECT id, 0 AS hits, 'note ' || id || ' of ' || id % 100 AS title, repeat('x', 1500) || id % 40 AS body,
             sample(id) AS embedding
      FROM generate_series(1, 6000) id;
    ALTER TABLE notes ADD PRIMARY KEY (id);
    CREATE INDEX notes_acorn ON notes USING acorn (embedding) INCLUDE (hits, title, body);
    ANALYZE notes`)
})

describe('a clause on a column of the index', () => {
  const long = `right(body, 2) = 'x7'`

  it('is reported when the index has to leave it to the heap', async () => {
    const scan = (where: string) => withSettings(db, walking, () => scanOf(db, nearest(where)))
    expect((await scan(long))['Index Filter Left To Heap']).toBeGreaterThan(10)
    expect(await scan(`right(title, 2) = ' 7'`)).not.toHaveProperty('Index Filter Left To Heap')
  })

  it.each([
    ['right(body, 2)', long],
    [`split_part(title, ' ', 4)`, `split_part(title, ' ', 4) = '7'`],
  ])('does not lose the B-tree on %s', (expression, where) =>
    rolledBack(db, async () => {
      const work = async () => {
        const { plan } = await checkSearch(db, nearest(where), { settings: { 'acorn.strategy': 'prefilter' } })
        return plan.scans[0]!['Heap Fetches']
      }
      await db.query(`CREATE INDEX ON notes (${expression}); ANALYZE notes`)
      const included = await work()
      await db.query('DROP INDEX notes_acorn; CREATE INDEX ON notes USING acorn (embedding)')
      expect(included).toBeLessThanOrEqual(await work())
    }),
  )

  // GIN matches keys and values apart, so it gives every row whose part is 1.
  it('spares the heap the rows that a GIN index gives in vain', () =>
    rolledBack(db, async () => {
      await db.query(`
        CREATE TABLE parts AS SELECT id, jsonb_build_object('file', id % 20000, 'part', id % 3) AS metadata,
          ARRAY[sin(id), cos(7 * id)]::real[] AS embedding FROM generate_series(1, 100000) id;
        CREATE INDEX ON parts USING gin (metadata);
        CREATE INDEX ON parts USING acorn (embedding) INCLUDE (metadata);
        ANALYZE parts`)
      const { rows, plan } = await checkSearch(
        db,
        `SELECT id, embedding <-> '{0,1}' AS distance FROM parts WHERE metadata @> '{"file": 1}' ORDER BY distance LIMIT 10`,
      )
      expect(rows).toHaveLength(5)
      expect(plan.scans[0]!['Heap Fetches']).toBeLessThan(100)

      const { nodes } = await explain(
        db,
        `SELECT id FROM generate_series(1, 5) n, LATERAL (
           SELECT id FROM parts WHERE metadata @> '{"file": 1}' ORDER BY embedding <-> ARRAY[n, 1]::real[] LIMIT 10) found`,
      )
      expect(nodes.filter((node) => node['Node Type'] === 'Bitmap Index Scan')).toMatchObject([{ 'Actual Loops': 1 }])
    }))
})

describe('a query vector or a bound that raises an error', () => {
  const vector = '(SELECT embedding FROM notes)'
  const run = (sql: string) => withSettings(db, walking, () => ids(db, sql))
  const failing = (where: string) => [
    nearest(where, vector),
    nearest(where, 'sample(1 / (SELECT 0))'),
    nearest(where, `current_setting('search_path')::real[]`),
    nearest(`${where} AND embedding <-> ${near()} < (SELECT id FROM notes)`),
    nearest(`${where} AND embedding <-> sample(1 / (SELECT 0)) < 9`, 'sample(1 / (SELECT 0))'),
  ]

  it.each([...failing('id % 2 = 7'), ...failing('hits = 7')])('does not if no row needs it: %s', async (sql) => {
    expect(await run(sql)).toEqual([])
  })

  it.each(failing('id % 2 = 1'))('does if one does: %s', async (sql) => {
    const expected = await withSettings(db, { enable_indexscan: 'off' }, () => db.query(sql)).catch((error) => error)
    await expect(run(sql)).rejects.toMatchObject({ code: expected.code, message: expected.message })
  })

  it('runs its subquery once', async () => {
    const sql = nearest('true', '(SELECT embedding FROM notes WHERE id = 7)')
    const { plan } = await checkSearch(db, sql, { settings: walking })
    expect(plan.nodes.filter((node) => 'Subplan Name' in node)).toMatchObject([{ 'Actual Loops': 1 }])
  })
})

it('turns exact for a recall of 1', async () => {
  const { plan } = await checkSearch(db, nearest('true'), { settings: { 'acorn.recall': 1 }, exact: true })
  expect(plan.scans[0]!.Strategy).toBe('prefilter')
})

it.each([
  ['AcornScan', 7, walking],
  ['Index Scan', 8, { 'acorn.enable_scan': 'off', enable_seqscan: 'off' }],
] as const)(
  '%s visits the dead versions of a row once, and makes no pass over the table',
  async (access, id, settings) => {
    const sql = nearest('true', `sample(${id})`)
    const pages = async () => {
      const explained = await withSettings(db, settings, () =>
        db.value<[{ Plan: Record<'Shared Hit Blocks' | 'Shared Read Blocks', number> }]>(
          `EXPLAIN (ANALYZE, BUFFERS, FORMAT JSON) ${sql}`,
        ),
      )
      expect(JSON.stringify(explained)).not.toContain('Narrowed By')
      return explained[0].Plan['Shared Hit Blocks'] + explained[0].Plan['Shared Read Blocks']
    }
    await db.query(`DO $$ BEGIN FOR n IN 1..1500 LOOP UPDATE notes SET hits = n WHERE id = ${id}; END LOOP; END $$`)
    // An older transaction in any database of the server keeps the versions from being dead to a search.
    const isPast = 'SELECT age(pg_snapshot_xmin(pg_current_snapshot())::xid) < age(xmin) FROM notes WHERE id = $1'
    await waitFor('older transactions to end', () => db.value<boolean>(isPast, [id]))
    const first = await pages()
    expect(await pages()).toBeLessThan(first / 2)
    expect((await checkSearch(db, sql, { settings, access })).rows[0]!.id).toBe(id)
  },
)
