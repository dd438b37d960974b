import { type PlanNode, planNodes } from '../../ts-client/src/query/plan.js'
import type { Session } from './session.js'

export interface Scan extends PlanNode {
  Index: string
  Strategy: string
  'Estimated Selectivity': number
  'Index Filter'?: string
  'Bitmap Filter'?: string
  'Heap Filter'?: string
  'Join Filter Keys'?: string
  'Keys Read'?: number
  'Key Sets Unused'?: number
  'Index Filter Left To Heap'?: number
  'Actual Loops': number
  'Distance Computations': number
  'Filter Checks': number
  'Heap Fetches': number
  'Ef Search': number
  'Late Rows': number
  'Rows Read In Order'?: number
  Fallback?: string
  'Narrowed By'?: string
}

/** How a plan reaches a vector index: by AcornScan, by PostgreSQL's ordered Index Scan, or not at all. */
export type Access = 'AcornScan' | 'Index Scan' | 'none'

export interface Plan {
  nodes: PlanNode[]
  scans: Scan[]
  access: Access
}

export async function explain(session: Session, sql: string, params?: unknown[], analyze = true): Promise<Plan> {
  const { rows } = await session.query(`EXPLAIN (ANALYZE ${analyze}, TIMING off, FORMAT JSON) ${sql}`, params)
  const nodes = planNodes(rows[0]['QUERY PLAN'][0].Plan)
  const scans = nodes.filter((node) => node['Custom Plan Provider'] === 'AcornScan') as Scan[]
  const ordered = nodes.some((node) => 'Order By' in node)
  return { nodes, scans, access: scans.length > 0 ? 'AcornScan' : ordered ? 'Index Scan' : 'none' }
}

/** Runs the statement and returns its first AcornScan. */
export async function scanOf(session: Session, sql: string, params?: unknown[]): Promise<Scan> {
  const { scans, nodes } = await explain(session, sql, params)
  if (!scans[0]) throw new Error(`no AcornScan in ${nodes.map((node) => node['Node Type']).join(' > ')} for ${sql}`)
  return scans[0]
}
