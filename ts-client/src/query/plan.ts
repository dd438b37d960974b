import { type Execute, withCleanUp } from '../sql/settings.js'
import type { SearchOptions, Strategy } from './search-settings.js'

export interface ExplainOptions extends SearchOptions {
  /** Run the query for its counters and times (the default). Whatever it writes is rolled back. */
  analyze?: boolean
}

/** A node of `EXPLAIN (FORMAT JSON)`. */
export interface PlanNode {
  'Node Type': string
  Plans?: PlanNode[]
  [key: string]: unknown
}

export interface AcornScan {
  index: string
  strategy: Strategy
  /** The planner's estimate of the share of rows that match, from 0 to 1. */
  estimatedSelectivity: number
  orderBy: string
  /** Clauses that run on INCLUDE columns. */
  indexFilter?: string
  /** Clauses that other indexes serve. */
  bitmapFilter?: string
  /** Clauses that run on the table's rows. */
  heapFilter?: string
  /** This counter and those below need `analyze`. */
  distanceComputations?: number
  filterChecks?: number
  heapFetches?: number
  efSearch?: number
  /** Such as `graph -> prefilter`, when the scan changed strategy. */
  fallback?: string
  lateRows?: number
}

export interface SearchPlan {
  /** Whether the plan has an AcornScan. */
  usesIndex: boolean
  /** One for each AcornScan: a partitioned table has several. */
  scans: AcornScan[]
  planningMs?: number
  executionMs?: number
  /** PostgreSQL's whole plan. */
  plan: PlanNode
}

interface ExplainOutput {
  Plan: PlanNode
  'Planning Time'?: number
  'Execution Time'?: number
}

const SCAN_KEYS: Record<keyof AcornScan, string> = {
  index: 'Index',
  strategy: 'Strategy',
  estimatedSelectivity: 'Estimated Selectivity',
  orderBy: 'Order By',
  indexFilter: 'Index Filter',
  bitmapFilter: 'Bitmap Filter',
  heapFilter: 'Heap Filter',
  distanceComputations: 'Distance Computations',
  filterChecks: 'Filter Checks',
  heapFetches: 'Heap Fetches',
  efSearch: 'Ef Search',
  fallback: 'Fallback',
  lateRows: 'Late Rows',
}

/** Explains a statement. `execute` must be inside a transaction. */
export async function explain(
  execute: Execute,
  text: string,
  values: readonly unknown[],
  analyze: boolean,
): Promise<SearchPlan> {
  await execute('SAVEPOINT acorn_explain')
  const rows = await withCleanUp(
    () => execute(`EXPLAIN (FORMAT JSON, SUMMARY${analyze ? ', ANALYZE, TIMING OFF' : ''}) ${text}`, [...values]),
    async () => {
      await execute('ROLLBACK TO SAVEPOINT acorn_explain')
      await execute('RELEASE SAVEPOINT acorn_explain')
    },
  )
  const [{ 'QUERY PLAN': json }] = rows as [{ 'QUERY PLAN': unknown }]
  // An application may have told pg to leave JSON as text.
  const [output] = (typeof json === 'string' ? JSON.parse(json) : json) as [ExplainOutput]
  const scans = planNodes(output.Plan)
    .filter((node) => node['Custom Plan Provider'] === 'AcornScan')
    .map(readScan)
  return {
    usesIndex: scans.length > 0,
    scans,
    planningMs: output['Planning Time'],
    executionMs: output['Execution Time'],
    plan: output.Plan,
  }
}

export function planNodes(root: PlanNode): PlanNode[] {
  return [root, ...(root.Plans ?? []).flatMap(planNodes)]
}

/** A few words on how a search ran: acorn's strategies, or else PostgreSQL's own scans. */
export function describeStrategy({ scans, plan }: SearchPlan): string {
  const names =
    scans.length > 0
      ? scans.map((scan) => scan.fallback ?? scan.strategy)
      : planNodes(plan)
          .filter((node) => 'Relation Name' in node)
          .map((node) => node['Node Type'].toLowerCase())
  return [...new Set(names)].join(', ') || 'no scan'
}

function readScan(node: PlanNode): AcornScan {
  const present = Object.entries(SCAN_KEYS).filter(([, key]) => key in node)
  return Object.fromEntries(present.map(([field, key]) => [field, node[key]])) as unknown as AcornScan
}
