import pg from 'pg'
import { expect } from 'vitest'
import type { Database } from '../harness/index.js'

/** A column's type and the values that its rows cycle through, with NULL. */
export type ColumnValues = readonly [type: string, values: readonly string[]]

/**
 * How much a clause leaves to the heap: `exact` fetches only the rows that match, `lossy` may fetch more,
 * and `heap` does not run on column pages at all.
 */
export type Placement = 'exact' | 'lossy' | 'heap'

export const comparisons = ['<', '<=', '=', '<>', '>=', '>'] as const

export const literal = (value: string, type = 'text') => `${pg.escapeLiteral(value)}::${type}`

export const search = (where: string, table = 'items') =>
  `SELECT id FROM ${table} WHERE ${where} ORDER BY embedding <-> '{0,0}' LIMIT 1000000`

/**
 * Creates `items`, by default with the columns in INCLUDE. Half of the rows go through the bulk build and half through inserts.
 * Each column has its own period, so that rows have many combinations of values.
 */
export async function createItems(
  db: Database,
  columns: Record<string, ColumnValues>,
  rows = 600,
  definition = `(embedding) INCLUDE (${Object.keys(columns)})`,
) {
  const entries = Object.entries(columns)
  const definitions = entries.map(([name, [type]]) => `${name} ${type}`)
  const values = entries.map(([, [type, values]], position) => {
    const pick = `1 + (id + id / ${values.length + 1} * ${position}) % ${values.length + 1}`
    return `($${position + 3}::text[])[${pick}]::${type}`
  })
  const insert = (from: number, to: number) =>
    db.query(
      `INSERT INTO items SELECT id, ARRAY[id % 31, id / 31], ${values} FROM generate_series($1::int, $2::int) id`,
      [from, to, ...entries.map(([, [, values]]) => values)],
    )
  await db.query(`CREATE TABLE items (id int, embedding real[], ${definitions}) WITH (autovacuum_enabled = off)`)
  await insert(1, rows / 2)
  await db.query(`CREATE INDEX ON items USING acorn ${definition}`)
  await insert(rows / 2 + 1, rows)
  // Every search now ranks all the rows that its filter lets through.
  await db.query('SET enable_seqscan = off; SET jit = off; SET acorn.strategy = prefilter')
}

/** Runs `action` as a role that sees only the rows that pass the policy. */
export async function underPolicy<T>(db: Database, policy: string, action: () => Promise<T>): Promise<T> {
  await db.query(`
    ALTER TABLE items ENABLE ROW LEVEL SECURITY;
    CREATE POLICY own ON items USING (${policy});
    SET ROLE pg_read_all_data`)
  try {
    return await action()
  } finally {
    await db.query('RESET ROLE; DROP POLICY own ON items; ALTER TABLE items DISABLE ROW LEVEL SECURITY')
  }
}

/** The same checks with row security off and on. */
export const securities = (policy: string) => [
  { name: 'with no policy', run: <T>(_db: Database, action: () => Promise<T>) => action() },
  { name: 'under a policy', run: <T>(db: Database, action: () => Promise<T>) => underPolicy(db, policy, action) },
]

export interface Scan {
  'Index Filter'?: string
  'Heap Filter'?: string
  'Heap Fetches': number
  'Distance Computations': number
  'Filter Checks': number
  'Narrowed By'?: string
  'Custom Plan Provider'?: string
  Plans?: Scan[]
}

export async function explain(db: Database, statement: string, params?: readonly unknown[]): Promise<Scan> {
  const find = (node: Scan): Scan[] =>
    node['Custom Plan Provider'] === 'AcornScan' ? [node] : (node.Plans ?? []).flatMap(find)
  const [output] = await db.value<[{ Plan: Scan }]>(`EXPLAIN (ANALYZE, TIMING off, FORMAT JSON) ${statement}`, params)
  const [scan] = find(output.Plan)
  if (!scan) throw new Error(`no AcornScan in the plan of ${statement}`)
  return scan
}

export async function ids(db: Database, statement: string, params?: readonly unknown[]) {
  return (await db.value<number[] | null>(`SELECT array_agg(id ORDER BY id) FROM (${statement}) found`, params)) ?? []
}

/** Compares a search with a plain scan, and checks where its clause ran. Returns the number of rows. */
export async function check(db: Database, where: string, placement: Placement = 'exact', statement = search(where)) {
  const expected = await ids(db, `SELECT id FROM items WHERE ${where}`)
  const found = (await db.rows<{ id: number }>(statement)).map((row) => row.id).sort((a, b) => a - b)
  expect(found, where).toEqual(expected)
  const scan = await explain(db, statement)
  expect('Index Filter' in scan, `${where} is an Index Filter`).toBe(placement !== 'heap')
  if (placement === 'exact') {
    expect([scan['Heap Fetches'], scan['Narrowed By']], `heap fetches of ${where}`).toEqual([found.length, undefined])
  }
  return found.length
}

/** Checks each clause and its negation. */
export async function checkEach(db: Database, clauses: readonly string[], placement: Placement = 'exact') {
  let matches = 0
  for (const clause of clauses) {
    matches += await check(db, clause, placement)
    await check(db, `NOT (${clause})`, placement)
  }
  expect(matches).toBeGreaterThan(0)
}
