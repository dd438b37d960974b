import type { Bench } from '../bench.js'
import { ACORN, type BySystem, ensureIndex, indexName, partitioned } from '../database/indexes.js'
import type { Plan } from '../database/session.js'
import { log } from '../log.js'
import { type Cold, measureCold, withSmallBuffers } from '../measure/cold.js'
import { runnersOf } from '../measure/rivals.js'
import { type DataSet, filtersNamed } from '../workload/data-set.js'
import { type FilterLabel, labelOf, type Workload } from '../workload/workload.js'
import { rivalIndexes } from './application.js'
import { prepareSet } from './prepare.js'

type ColdEntry = Cold & { choice: string }
type NamedPlan = { name: string; plan: Plan; choice?: string }

export interface ColdResult {
  rows: number
  queries: number
  /** `partitioned` has the tenant before the vector. It is measured once the tenants suite has built it. */
  filters: (FilterLabel & BySystem<ColdEntry> & { partitioned?: ColdEntry })[]
}

const FILTERS = ['none', 'tenant-1%', 'tenant-0.1%']

/** Pages and time of a query that finds nothing cached. Each peer runs the plan that is cheapest when warm. */
export async function cold(bench: Bench, set: DataSet): Promise<ColdResult> {
  const workloads = await prepareSet(bench, set, filtersNamed(set, bench.options.filters ?? FILTERS))
  const ours = [{ name: 'acorn', plan: await ensureIndex(bench, set, ACORN) }]
  if (await bench.session.exists(indexName(set, partitioned('tenant')))) {
    ours.push({ name: 'partitioned', plan: await ensureIndex(bench, set, partitioned('tenant')) })
  }
  const rivals = await rivalIndexes(bench, set)
  const cases: { workload: Workload; plans: NamedPlan[] }[] = []
  for (const workload of workloads) {
    const plans: NamedPlan[] = [...ours]
    for (const rival of rivals) {
      plans.push({ name: rival.system, ...(await runnersOf(bench, rival.system, rival, workload))[0]! })
    }
    cases.push({ workload, plans })
  }

  const filters: ColdResult['filters'] = []
  await withSmallBuffers(bench, async () => {
    for (const { workload, plans } of cases) {
      const measured = new Map<string, Cold>()
      const entries: Record<string, ColdEntry> = {}
      for (const { name, plan, choice = 'default settings' } of plans) {
        const run = measured.get(JSON.stringify(plan)) ?? (await measureCold(bench, plan, workload))
        measured.set(JSON.stringify(plan), run)
        entries[name] = { choice, ...run }
        log(`${set.table}, ${workload.filter.title}, ${name}: ${run.pages.toFixed(0)} pages, ${run.ms.toFixed(1)} ms`)
      }
      filters.push({ ...labelOf(workload), ...entries, acorn: entries.acorn! })
    }
  })
  return { rows: set.rows, queries: bench.scale.coldQueries, filters }
}
