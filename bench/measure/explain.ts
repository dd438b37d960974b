import type { Session } from '../database/session.js'
import type { Workload } from '../workload/workload.js'
import { mean } from './measure.js'

interface PlanNode {
  Plans?: PlanNode[]
  [key: string]: unknown
}

/** Means over the explained queries. */
export interface Counters {
  /** Such as `graph`, or `graph 80%, graph -> prefilter 20%`; `postgres` where the plan has no AcornScan. */
  strategy: string
  ef: number
  distances: number
  checks: number
  fetches: number
  pages: number
  planningMs: number
  executionMs: number
}

const flatten = (node: PlanNode): PlanNode[] => [node, ...(node.Plans ?? []).flatMap(flatten)]

export async function explain(session: Session, options: string, text: string, values: unknown[]) {
  const sql = `EXPLAIN (${options}) ${text}`
  const [top] = await session.value<[PlanNode & { Plan: PlanNode; Planning?: PlanNode }]>(sql, values)
  return { top, nodes: flatten(top.Plan) }
}

export async function usesIndex(session: Session, { text, queries }: Workload, index: string): Promise<boolean> {
  const { nodes } = await explain(session, 'FORMAT JSON', text, queries[0]!.values)
  return nodes.some((node) => node['Index Name'] === index)
}

/** The nodes of every query's plan: equal for settings that change nothing. */
export async function planShape(session: Session, { text, queries }: Workload): Promise<string> {
  const shapes: unknown[] = []
  for (const { values } of queries) {
    const { nodes } = await explain(session, 'FORMAT JSON', text, values)
    shapes.push(nodes.map((node) => [node['Node Type'], node['Workers Planned']]))
  }
  return JSON.stringify(shapes)
}

function describeShares(names: string[]): string {
  const distinct = [...new Set(names)]
  if (distinct.length === 1) return distinct[0]!
  return distinct
    .map((name) => ({ name, share: names.filter((other) => other === name).length / names.length }))
    .sort((a, b) => b.share - a.share)
    .map(({ name, share }) => `${name} ${Math.round(100 * share)}%`)
    .join(', ')
}

/** EXPLAIN ANALYZE of the first `count` queries, under the session's present plan. */
export async function countWork(session: Session, { text, queries }: Workload, count: number): Promise<Counters> {
  const runs: PlanNode[] = []
  for (const { values } of queries.slice(0, count)) {
    const { top, nodes } = await explain(session, 'ANALYZE, TIMING OFF, BUFFERS, FORMAT JSON', text, values)
    const scan = nodes.find((node) => node['Custom Plan Provider'] === 'AcornScan')
    // An aggregate above the scan has a strategy too.
    runs.push({ ...scan, ...top.Plan, ...top, Strategy: scan?.Strategy })
  }
  const average = (key: string) => mean(runs.map((run) => Number(run[key] ?? 0)))
  return {
    strategy: describeShares(runs.map((run) => String(run.Fallback ?? run.Strategy ?? 'postgres'))),
    ef: average('Ef Search'),
    distances: average('Distance Computations'),
    checks: average('Filter Checks'),
    fetches: average('Heap Fetches'),
    pages: average('Shared Hit Blocks') + average('Shared Read Blocks'),
    planningMs: average('Planning Time'),
    executionMs: average('Execution Time'),
  }
}
