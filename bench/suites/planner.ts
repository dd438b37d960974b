import type { Bench } from '../bench.js'
import { ACORN, ACORN_PLAIN, ensureIndex } from '../database/indexes.js'
import { type Plan, withSettings } from '../database/session.js'
import { prewarm } from '../database/tables.js'
import { log } from '../log.js'
import { countWork } from '../measure/explain.js'
import { measure } from '../measure/measure.js'
import { reaches } from '../measure/tune.js'
import type { DataSet } from '../workload/data-set.js'
import { NO_FILTER, range } from '../workload/synthetic.js'
import { createWorkload, type FilterLabel, labelOf, type Workload } from '../workload/workload.js'
import { prepareSet } from './prepare.js'

interface Timing {
  recall: number
  ms: number
}

export interface PlannerCell extends FilterLabel {
  include: boolean
  limit: number
  auto: Timing & { strategy: string }
  /** Each forced strategy, and `no index`; null where it was stopped for being far slower than `auto`. */
  rivals: Record<string, Timing | null>
}

export interface PlannerResult {
  rows: number
  cells: PlannerCell[]
}

const FILTERS = [...[0.001, 0.01, 0.1, 1, 10].map(range), NO_FILTER]
const LIMITS = [1, 10, 100, 1000]
const STRATEGIES = ['graph', 'sweep', 'prefilter']
const QUERY_CANCELED = '57014'
/** A rival this many times slower than the automatic choice cannot be the best. */
const HOPELESS = 1.5
const EXPLAINED_QUERIES = 5
/** Quick plans are repeated, or one hiccup of the machine would decide. */
const WARM = { repeatSeconds: 0.05, slowSeconds: 0.3 }

async function timeRival({ session }: Bench, plan: Plan, workload: Workload, autoMs: number): Promise<Timing | null> {
  await session.use(withSettings(plan, { statement_timeout: Math.ceil(50 + 20 * autoMs) }))
  try {
    const { recall, ms, queries } = await measure(session, workload, { hopelessMs: HOPELESS * autoMs })
    if (queries < workload.queries.length) return null
    // The automatic choice is timed warm, so a rival with a chance is too.
    return reaches(recall) && ms < HOPELESS * autoMs
      ? { recall, ms: (await measure(session, workload, WARM)).ms }
      : { recall, ms }
  } catch (error) {
    if ((error as { code?: string }).code === QUERY_CANCELED) return null
    throw error
  }
}

async function compare(bench: Bench, index: Plan, workload: Workload) {
  const { session } = bench
  await session.use(index)
  const { strategy } = await countWork(session, workload, EXPLAINED_QUERIES)
  const { recall, ms } = await measure(session, workload, WARM)
  const rivals: PlannerCell['rivals'] = {}
  for (const forced of STRATEGIES) {
    rivals[forced] = await timeRival(bench, withSettings(index, { 'acorn.strategy': forced }), workload, ms)
  }
  rivals['no index'] = await timeRival(bench, { table: index.table }, workload, ms)
  return { auto: { recall, ms, strategy }, rivals }
}

/** The quickest rival that reaches the target recall, and how many times slower the automatic choice is. */
export function regret({ auto, rivals }: PlannerCell): { best: string; ratio: number } {
  let result = { best: 'auto', ratio: 1 }
  for (const [name, rival] of Object.entries(rivals)) {
    if (rival && reaches(rival.recall) && auto.ms / rival.ms > result.ratio) {
      result = { best: name, ratio: auto.ms / rival.ms }
    }
  }
  return result
}

export async function plannerWorkloads(bench: Bench, set: DataSet) {
  await prepareSet(bench, set, [])
  const workloads = []
  for (const filter of FILTERS) {
    for (const limit of LIMITS) {
      // Long results give recall many rows to average over, so fewer queries do.
      const queries = Math.ceil(bench.scale.fewQueries / (limit >= 100 ? 4 : 1))
      workloads.push({ limit, workload: await createWorkload(bench.session, set, filter, queries, limit) })
    }
  }
  return workloads
}

/** The automatic choice against each forced strategy and against no index. */
export async function planner(bench: Bench, set: DataSet): Promise<PlannerResult> {
  const workloads = await plannerWorkloads(bench, set)
  const cells: PlannerCell[] = []
  for (const spec of [ACORN, ACORN_PLAIN]) {
    const index = await ensureIndex(bench, set, spec)
    await prewarm(bench.session, set.table, [index.index])
    for (const { limit, workload } of workloads) {
      const cell = { ...labelOf(workload), include: spec === ACORN, limit, ...(await compare(bench, index, workload)) }
      const { best, ratio } = regret(cell)
      const chosen = `${cell.auto.strategy} ${cell.auto.ms.toFixed(2)} ms, recall ${cell.auto.recall.toFixed(3)}`
      log(`${index.index}, ${cell.title}, LIMIT ${limit}: ${chosen}; ${ratio.toFixed(2)} times ${best}`)
      cells.push(cell)
    }
  }
  return { rows: set.rows, cells }
}
