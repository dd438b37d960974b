import pg from 'pg'
import { expect } from 'vitest'
import { type Access, explain, type Plan } from './plan.js'
import { type Session, type Settings, withSettings } from './session.js'

/**
 * A search selects `id` and, as `distance`, what it orders by. `part` tells apart the searches of a lateral join.
 * `rank` is a position, which depends on the rows that a search finds.
 */
export interface Row {
  id: number
  distance: number | string | null
  part?: number
  rank?: string
}

export interface Expectation {
  params?: unknown[]
  settings?: Settings
  /** Default: AcornScan. `any` leaves the choice to the planner. */
  access?: Access | 'any'
  /** The distances are those of the plan with no index. Implied by `prefilter`. */
  exact?: boolean
  /** The ORDER BY clause leaves no ties. */
  tieBroken?: boolean
  /** Late rows may come last, as they may from a plain Index Scan. */
  late?: boolean
  /** Every row that an approximate search may return, in order. Default: the statement with no LIMIT. */
  among?: string
  /** `rank` counts the rows. */
  numbered?: boolean
  /** For one query, a floor that catches a search for the wrong thing. Recall proper is a mean over many. */
  leastRecall?: number
}

export interface Outcome {
  rows: Row[]
  plan: Plan
  recall: number
}

/** The rows that a statement gives with no vector index. */
export function withoutIndex<T = Row>(session: Session, sql: string, params?: unknown[]): Promise<T[]> {
  return withSettings(session, { enable_sort: 'on', enable_indexscan: 'off', 'acorn.enable_scan': 'off' }, async () => {
    expect((await explain(session, sql, params, false)).access, `the oracle's plan for ${sql}`).toBe('none')
    return (await session.query(sql, params)).rows
  })
}

/** Holds a search to the contract: count, truth and order, and the index in its plan. */
export async function checkSearch(session: Session, sql: string, expectation: Expectation = {}): Promise<Outcome> {
  const { params, settings = {}, access = 'AcornScan' } = expectation
  const [plan, rows] = await withSettings(session, settings, async () => {
    return [await explain(session, sql, params), (await session.query(sql, params)).rows] as const
  })
  const recall = await checkRows(session, sql, rows, expectation)
  const nodes = plan.nodes.map((node) => node['Node Type']).join(' > ')
  if (access !== 'any') expect(plan.access, `the plan (${nodes}) of ${title(sql, expectation)}`).toBe(access)
  return { rows, plan, recall }
}

/** Holds a statement to the very rows, or the SQLSTATE, that it gives with no index. Returns no plan for an error. */
export async function checkAnswer(
  session: Session,
  sql: string,
  expectation: Expectation = {},
): Promise<Plan | undefined> {
  const { params, settings = {} } = expectation
  const stateOf = (error: unknown) => (error instanceof pg.DatabaseError ? error.code : Promise.reject(error))
  const expected = await withoutIndex(session, sql, params).catch(stateOf)
  // A statement that is wrong in itself would fail both ways, and prove nothing.
  expect(typeof expected === 'string' ? expected : '', title(sql, expectation)).not.toMatch(/^42/)
  return withSettings(session, settings, async () => {
    const answer = await session.query(sql, params).then((result) => result.rows, stateOf)
    expect(answer, title(sql, expectation)).toEqual(expected)
    return Array.isArray(answer) ? explain(session, sql, params) : undefined
  })
}

/** Holds rows that came from `sql`, by whatever route, to the contract. Returns their recall. */
export async function checkRows(session: Session, sql: string, rows: Row[], expectation: Expectation) {
  const { params = [], settings = {}, leastRecall = 0.7, tieBroken } = expectation
  const what = title(sql, expectation)
  const expected = await withoutIndex(session, sql, params)
  expect(rows.length, `count of ${what}`).toBe(expected.length)

  const found = new Map(rows.map((row) => [identity(row), row]))
  expect(rows.length - found.size, `repeated rows of ${what}`).toBe(0)
  // Every parameter must be in use, and the statement shows their types.
  const every = expectation.among ? `WITH unused AS (${sql}) ${expectation.among}` : unlimited(sql)
  const returned = `id IN (SELECT unnest($${params.length + 1}::int[])) IS NOT FALSE`
  const known = new Set(expected.map(content))
  const candidates = rows.every((row) => known.has(content(row)))
    ? expected
    : await withoutIndex(session, `SELECT * FROM (${every}) every WHERE ${returned}`, [
        ...params,
        rows.map((row) => row.id),
      ])
  const places = placesOf(candidates, tieBroken)
  const untrue = rows.filter((row) => !places.has(content(row)))
  expect(untrue.slice(0, 5), `untrue rows of ${what}`).toEqual([])

  const order = rows.map((row) => places.get(content(row))!)
  const breaks = order.flatMap((place, n) => (n > 0 && place < order[n - 1]! ? [n] : []))
  if (!expectation.late || breaks.length > 1) expect(breaks, `rows out of order in ${what}`).toEqual([])
  const ranks = (list: Row[]) => list.map((row) => row.rank)
  if (expectation.numbered) expect(ranks(rows), `ranks of ${what}`).toEqual(ranks(expected))

  if (expectation.exact || settings['acorn.strategy'] === 'prefilter') {
    const summary = (row: Row) => (tieBroken ? row : [row.part, row.distance, row.rank])
    expect(rows.map(summary), `exact rows of ${what}`).toEqual(expected.map(summary))
  }
  const recall = recallOf(rows, expected)
  expect(recall, `recall of ${what}`).toBeGreaterThanOrEqual(leastRecall)
  return recall
}

/** The share of the expected distances that were found, so that any of several tied rows will do. */
export function recallOf(rows: Row[], expected: Row[]): number {
  const missing = new Map<string, number>()
  for (const row of expected) missing.set(sortKey(row), (missing.get(sortKey(row)) ?? 0) + 1)
  for (const row of rows) missing.set(sortKey(row), (missing.get(sortKey(row)) ?? 0) - 1)
  const missed = [...missing.values()].reduce((sum, count) => sum + Math.max(count, 0), 0)
  return expected.length === 0 ? 1 : 1 - missed / expected.length
}

/** The statement with every row that it could return. Its parameters stay in use. */
function unlimited(sql: string): string {
  return sql
    .replace(/\bLIMIT (?!ALL)/g, 'LIMIT 1000000000 + ')
    .replace(/\bOFFSET (\$?\d+(::bigint)?)/g, 'OFFSET (0 * $1)')
    .replace(/\bFETCH FIRST \d+/g, 'FETCH FIRST 1000000000')
}

/** Numbers the oracle's rows in its order, which settles where NULL and NaN go. Ties share a number. */
function placesOf(ordered: Row[], tieBroken = false): Map<string, number> {
  let place = 0
  return new Map(
    ordered.map((row, n) => {
      if (n > 0 && (tieBroken || sortKey(row) !== sortKey(ordered[n - 1]!))) place += 1
      return [content(row), place]
    }),
  )
}

const identity = (row: Row) => `${row.part} ${row.id}`
const sortKey = (row: Row) => `${row.part} ${row.distance}`
// JSON would write NaN as null.
const content = (row: Row) => JSON.stringify({ ...row, distance: String(row.distance), rank: undefined })

function title(sql: string, { params = [], settings = {} }: Expectation): string {
  const brief = params.map((value) => String(value).slice(0, 40))
  return `${sql.replace(/\s+/g, ' ')} ${JSON.stringify(brief)} ${JSON.stringify(settings)}\n`
}
