import type { Bench } from '../bench.js'
import { ACORN, type Build, type BySystem, ensureIndex, type Index, type System, specOf } from '../database/indexes.js'
import { prewarm } from '../database/tables.js'
import { log } from '../log.js'
import { quickest } from '../measure/measure.js'
import { type Entry, qualify, race } from '../measure/race.js'
import { runnersOf } from '../measure/rivals.js'
import { type DataSet, filtersNamed } from '../workload/data-set.js'
import { type FilterLabel, labelOf, type Workload } from '../workload/workload.js'
import { prepareSet } from './prepare.js'

export interface ApplicationResult {
  rows: number
  heapBytes: number
  queries: number
  tuningQueries: number
  builds: BySystem<Build>
  /** acorn and the baseline at default settings; each peer with its quickest plan that reaches the target recall. */
  filters: (FilterLabel & BySystem<Entry>)[]
}

export interface Rival {
  system: Exclude<System, 'acorn'>
  index: Index
  rows: number
}

export async function rivalIndexes(bench: Bench, set: DataSet): Promise<Rival[]> {
  const rivals: Rival[] = []
  for (const system of await bench.rivals()) {
    rivals.push({ system, index: await ensureIndex(bench, set, specOf(system, set)), rows: set.rows })
  }
  return rivals
}

function workloadsOf(bench: Bench, set: DataSet): Promise<Workload[]> {
  const { filters } = bench.options
  return prepareSet(bench, set, filters && filtersNamed(set, filters))
}

/** Builds the rivals' indexes and narrows their plans down, so that a later run only has to time them. */
export async function prepareApplication(bench: Bench, set: DataSet): Promise<void> {
  const workloads = await workloadsOf(bench, set)
  for (const rival of await rivalIndexes(bench, set)) {
    await prewarm(bench.session, set.table, [rival.index.index], { checkpoint: false })
    for (const workload of workloads) {
      const runners = await runnersOf(bench, rival.system, rival, workload)
      const plans = runners.map(({ choice, estimateMs, quality }) => {
        return `${choice} (recall ${quality.recall.toFixed(3)}, ${estimateMs.toFixed(1)} ms of CPU)`
      })
      log(`${rival.system}, ${workload.filter.title}: ${plans.join('; ')}`)
    }
  }
}

async function compare(bench: Bench, acorn: Index, rivals: Rival[], workload: Workload): Promise<BySystem<Entry>> {
  const fields = []
  for (const rival of rivals) {
    fields.push({ system: rival.system, runners: await runnersOf(bench, rival.system, rival, workload) })
  }
  // Peers share their exact plans, which are timed once.
  const distinct = new Map(fields.flatMap(({ runners }) => runners).map((each) => [JSON.stringify(each.plan), each]))
  const [ours, ...theirs] = await race(bench, [await qualify(bench, acorn, workload), ...distinct.values()])
  const entries = new Map([...distinct.keys()].map((plan, n) => [plan, theirs[n]!]))
  const result: BySystem<Entry> = { acorn: ours! }
  for (const { system, runners } of fields) {
    result[system] = quickest(runners.map(({ plan }) => entries.get(JSON.stringify(plan))!))
  }
  return result
}

/** The headline: acorn at its default settings beside every rival, on the filters that applications write. */
export async function application(bench: Bench, set: DataSet): Promise<ApplicationResult> {
  const workloads = await workloadsOf(bench, set)
  const acorn = await ensureIndex(bench, set, ACORN)
  const rivals = await rivalIndexes(bench, set)
  await prewarm(bench.session, set.table, [...rivals.map(({ index }) => index.index), acorn.index])

  const filters: ApplicationResult['filters'] = []
  for (const workload of workloads) {
    const entries = await compare(bench, acorn, rivals, workload)
    const times = Object.entries(entries).map(([system, { ms }]) => `${system} ${ms.toFixed(2)} ms`)
    log(`${set.table}, ${workload.filter.title}: recall ${entries.acorn.recall.toFixed(3)}, ${times.join(', ')}`)
    filters.push({ ...labelOf(workload), ...entries })
  }
  const builds = { acorn: acorn.build, ...Object.fromEntries(rivals.map(({ system, index }) => [system, index.build])) }
  const queries = workloads[0]!.queries.length
  const counts = { rows: set.rows, queries, tuningQueries: Math.min(queries, bench.scale.tuningQueries) }
  return { ...counts, heapBytes: await bench.session.bytes(set.table), builds, filters }
}
