import { expect } from 'vitest'
import { type Row, recallOf, withoutIndex } from './oracle.js'
import { explain } from './plan.js'
import { type Session, type Settings, withSettings } from './session.js'

/** A search and its parameters for each of many queries, with the exact answers. */
export interface Workload {
  name?: string
  sql: string
  queries: { params: unknown[]; expected: Row[] }[]
}

export async function workload(session: Session, sql: string, parameterLists: unknown[][]): Promise<Workload> {
  const queries = []
  for (const params of parameterLists) queries.push({ params, expected: await withoutIndex(session, sql, params) })
  return { sql, queries }
}

/** Runs a workload through the index, and expects full counts and a mean recall of at least `least`. */
export function expectRecall(
  session: Session,
  { name, sql, queries }: Workload,
  settings: Settings = {},
  least = 0.95,
) {
  const what = `${name ?? sql} ${JSON.stringify(settings)}`
  // The planner may rightly prefer its own exact plan, which would say nothing of the index.
  return withSettings(session, { enable_sort: 'off', ...settings }, async () => {
    expect((await explain(session, sql, queries[0]!.params, false)).access, what).not.toBe('none')
    let sum = 0
    for (const { params, expected } of queries) {
      const { rows } = await session.query(sql, params)
      expect(rows.length, `count of ${what}`).toBe(expected.length)
      sum += recallOf(rows, expected)
    }
    expect.soft(sum / queries.length, `recall of ${what}`).toBeGreaterThanOrEqual(least)
  })
}
