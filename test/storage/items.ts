import type pg from 'pg'
import { expect } from 'vitest'
import { uniform } from '../data/random.js'
import type { Database } from '../harness/index.js'

export interface Session {
  query(sql: string): Promise<pg.QueryResult>
}

export const DIMENSIONS = 16

/** `item_vector(n)` lies in one of 40 clusters, and is the same on every server. */
export const ITEM_VECTOR = `
  CREATE OR REPLACE FUNCTION item_vector(n integer, dimensions integer DEFAULT ${DIMENSIONS}) RETURNS real[]
  LANGUAGE sql IMMUTABLE PARALLEL SAFE RETURN ARRAY(
    SELECT ((hashint8(hashint4(n) % 20 * 100000 + d) + 0.4 * hashint8(n * 20011::bigint + d)) / 2147483648.0::float8)::real
    FROM generate_series(1, dimensions) d)`

export const COLUMNS = '(id integer PRIMARY KEY, label integer, name text, embedding real[])'

/** The query for the rows with these ids. One in 97 has no vector. */
export function itemRows(first: number, last: number): string {
  return `SELECT n, n % 10, 'name ' || n % 50, CASE WHEN n % 97 > 0 THEN item_vector(n) END
          FROM generate_series(${first}, ${last}) n`
}

export function indexOn(table: string, { how = '', options = '' } = {}): string {
  return `CREATE INDEX ${how} ${table}_idx ON ${table} USING acorn (embedding) INCLUDE (label, name) ${options}`
}

/** A table that only the test vacuums, with the index `<table>_idx`. */
export async function createItems(db: Session, table: string, rows: number, { kind = '', indexed = true } = {}) {
  await db.query(ITEM_VECTOR)
  await db.query(`CREATE ${kind} TABLE ${table} ${COLUMNS} WITH (autovacuum_enabled = off)`)
  await db.query(`INSERT INTO ${table} ${itemRows(1, rows)}`)
  if (indexed) await db.query(indexOn(table))
  await db.query(`ANALYZE ${table}`)
}

export interface IndexInfo {
  dimensions: number | null
  live_nodes: number
  dead_nodes: number
  free_nodes: number
  unranked_rows: number
  pending_rows: number
  total_bytes: number
  [column: string]: number | string | null
}

export function indexInfo(db: Database, index: string): Promise<IndexInfo> {
  return db.value('SELECT to_json(info) FROM acorn_index_info($1) info', [index])
}

export function queryVector(n: number, dimensions = DIMENSIONS): string {
  return `'{${Array.from({ length: dimensions }, (_, d) => (2 * uniform(n, d) - 1).toFixed(3))}}'::real[]`
}

export interface Search {
  table: string
  /** The expression to order by. */
  distance: string
  where?: string
  limit?: number
  strategy?: string
}

export interface Hit {
  id: number
  distance: number | null
}

export const STRATEGIES = ['graph', 'sweep', 'prefilter']
export const PREFER_INDEX = 'SET enable_seqscan = off; SET enable_sort = off; SET enable_bitmapscan = off'
const RESET = 'RESET enable_seqscan; RESET enable_sort; RESET enable_bitmapscan; RESET acorn.strategy'

export function searchSql({ table, distance, where = 'true', limit = 1_000_000 }: Search): string {
  return `SELECT id, ${distance} AS distance FROM ${table} WHERE ${where} ORDER BY 2 LIMIT ${limit}`
}

async function selects(session: Session, statements: string[]): Promise<pg.QueryResult[]> {
  const results = (await session.query(statements.join(';'))) as unknown as pg.QueryResult[]
  return results.filter(({ command }) => command !== 'SET' && command !== 'RESET')
}

/** Fails if the plan does not read an acorn index. */
export async function searchIndex(session: Session, search: Search): Promise<Hit[]> {
  const settings = `${PREFER_INDEX}; SET acorn.strategy = ${search.strategy ?? 'auto'}`
  const [plan, hits] = await selects(session, [settings, `EXPLAIN ${searchSql(search)}`, searchSql(search), RESET])
  expect(JSON.stringify(plan!.rows)).toContain('Order By: ')
  return hits!.rows
}

export async function searchExactly(session: Session, search: Search): Promise<Hit[]> {
  const [hits] = await selects(session, ['SET enable_indexscan = off', searchSql(search), 'RESET enable_indexscan'])
  return hits!.rows
}

export function byId(hits: Hit[]): Hit[] {
  return hits.toSorted((a, b) => a.id - b.id)
}

/** A search that is read to its end gives each row of the exact answer once. */
export async function expectEveryRow(session: Session, search: Search): Promise<void> {
  const [found, exact] = [await searchIndex(session, search), await searchExactly(session, search)]
  expect(found.length, searchSql(search)).toBe(exact.length)
  // Comparing as text is many times quicker than a deep comparison.
  if (String(byId(found).map(Object.values)) !== String(byId(exact).map(Object.values))) {
    expect(byId(found), searchSql(search)).toEqual(byId(exact))
  }
}

export const FILTERS = ['true', 'label < 3', "name = 'name 7'"]

/** Recall@10 of the graph walk. Each search must also have the full row count. */
export async function recall(session: Session, table: string, distanceTo: (n: number) => string, filters = FILTERS) {
  let [found, wanted] = [0, 0]
  for (let n = 0; n < 12; n++) {
    const search = { table, distance: distanceTo(n), where: filters[n % filters.length], limit: 10, strategy: 'graph' }
    const [hits, exact] = [await searchIndex(session, search), await searchExactly(session, search)]
    expect(hits.length).toBe(exact.length)
    const last = exact.at(-1)?.distance ?? Number.NaN
    found += hits.filter(({ distance }) => Number.isNaN(last) || (distance !== null && distance <= last)).length
    wanted += exact.length
  }
  return wanted === 0 ? 1 : found / wanted
}

/** The checker passes, every strategy finds every row, and the walk has its recall. */
export async function expectSound(session: Session, table: string, index = `${table}_idx`): Promise<void> {
  await session.query(`SELECT acorn_check('${index}', true)`)
  const distanceTo = (n: number) => `embedding <-> ${queryVector(n)}`
  for (const [n, strategy] of STRATEGIES.entries()) {
    await expectEveryRow(session, { table, distance: distanceTo(n), where: FILTERS[n], strategy })
  }
  expect(await recall(session, table, distanceTo)).toBeGreaterThanOrEqual(0.95)
}
