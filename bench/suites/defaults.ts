import type { Bench } from '../bench.js'
import { ACORN, BASELINE, type Build, ensureIndex, type Index } from '../database/indexes.js'
import { prewarm } from '../database/tables.js'
import { log } from '../log.js'
import { type Entry, qualify, race } from '../measure/race.js'
import { TARGET_RECALL } from '../measure/tune.js'
import { type DataSet, filtersNamed } from '../workload/data-set.js'
import { type FilterLabel, labelOf } from '../workload/workload.js'
import { prepareSet } from './prepare.js'
import { bestFixed } from './recall.js'

export interface DefaultsResult {
  rows: number
  heapBytes: number
  builds: { acorn: Build }
  /** With a baseline, `tuned` and `baseline` are the two libraries at the lowest `ef_search` for the target recall. */
  filters: (FilterLabel & { acorn: Entry; tuned?: Entry; baseline?: Entry })[]
}

export async function prepareDefaults(bench: Bench, set: DataSet) {
  const workloads = await prepareSet(bench, set, filtersNamed(set, bench.options.filters ?? ['none', ...set.headline]))
  const baseline: Index[] = bench.options.baseline ? [await ensureIndex(bench, set, BASELINE)] : []
  return { workloads, baseline }
}

/** acorn at its default settings with no peer, which takes little more time than its build. */
export async function defaults(bench: Bench, set: DataSet): Promise<DefaultsResult> {
  const { workloads, baseline } = await prepareDefaults(bench, set)
  const index = await ensureIndex(bench, set, ACORN)
  const compared = baseline.length > 0 ? [index, ...baseline] : []
  await prewarm(bench.session, set.table, [index.index, ...baseline.map((each) => each.index)])
  const filters: DefaultsResult['filters'] = []
  for (const workload of workloads) {
    const runners = [await qualify(bench, index, workload)]
    for (const each of compared) runners.push(await bestFixed(bench, each, workload, TARGET_RECALL))
    const entries = await race(bench, runners)
    const shown = entries.map(({ recall, ms }) => `${recall.toFixed(3)} in ${ms.toFixed(2)} ms`)
    log(`${set.table}, ${workload.filter.title}: ${shown.join('; ')}`)
    filters.push({ ...labelOf(workload), acorn: entries[0]!, tuned: entries[1], baseline: entries[2] })
  }
  return { rows: set.rows, heapBytes: await bench.session.bytes(set.table), builds: { acorn: index.build }, filters }
}
