import type { Bench } from '../bench.js'
import { ACORN, ensureIndex } from '../database/indexes.js'
import { type Plan, withSettings } from '../database/session.js'
import { prewarm } from '../database/tables.js'
import { log } from '../log.js'
import { withEf } from '../measure/acorn.js'
import { measure, qualityOf } from '../measure/measure.js'
import { type Entry, qualify, type Runner, race } from '../measure/race.js'
import { tune, WIDE_EF_GRID } from '../measure/tune.js'
import { type DataSet, filtersNamed } from '../workload/data-set.js'
import { type FilterLabel, labelOf, type Workload } from '../workload/workload.js'
import { prepareSet } from './prepare.js'

export interface RecallCell extends FilterLabel {
  limit: number
  /** The value of `acorn.recall`. */
  asked: number
  automatic: Entry
  /** At the lowest `acorn.ef_search` that reaches the same value. */
  fixed: Entry
}

export interface RecallResult {
  rows: number
  cells: RecallCell[]
}

const ASKED = [0.9, 0.99]
const LIMITS = [1, 10, 100]

export async function recallWorkloads(bench: Bench, set: DataSet) {
  const filters = filtersNamed(set, bench.options.filters ?? ['none', set.headline[0]!])
  const all = []
  for (const limit of LIMITS) {
    all.push(...(await prepareSet(bench, set, filters, limit)).map((workload) => ({ limit, workload })))
  }
  return all
}

/** The plan at the lowest `acorn.ef_search` that reaches `target`. */
export async function bestFixed(bench: Bench, index: Plan, workload: Workload, target: number): Promise<Runner> {
  const probe = async (ef: number) =>
    measure(await bench.use(withEf(index, ef)), workload, { abandon: { recall: target } })
  const { best } = await tune(probe, { target, grid: WIDE_EF_GRID })
  return { choice: `${best.ef}`, plan: withEf(index, best.ef), workload, quality: qualityOf(best), estimateMs: best.ms }
}

/** Whether `acorn.recall` is reached, and what it costs beside a beam that was tuned with the true answers in hand. */
export async function recall(bench: Bench, set: DataSet): Promise<RecallResult> {
  const workloads = await recallWorkloads(bench, set)
  const index = await ensureIndex(bench, set, ACORN)
  await prewarm(bench.session, set.table, [index.index])
  const cells: RecallCell[] = []
  for (const { limit, workload } of workloads) {
    for (const asked of ASKED) {
      const runner = await qualify(bench, withSettings(index, { 'acorn.recall': asked }), workload, {})
      // With one estimate, both run the same queries in each turn.
      const tuned = { ...(await bestFixed(bench, index, workload, asked)), estimateMs: runner.estimateMs }
      const [automatic, fixed] = (await race(bench, [runner, tuned])) as [Entry, Entry]
      const show = ({ recall, ms }: Entry) => `${recall.toFixed(3)} in ${ms.toFixed(2)} ms`
      log(`${workload.filter.title}, LIMIT ${limit}, ${asked}: ${show(automatic)}; ef ${fixed.choice}: ${show(fixed)}`)
      cells.push({ ...labelOf(workload), limit, asked, automatic, fixed })
    }
  }
  return { rows: set.rows, cells: cells.sort((a, b) => b.selectivity - a.selectivity) }
}
