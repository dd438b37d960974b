import type { Bench } from '../bench.js'
import { type Plan, withSettings } from '../database/session.js'
import type { Workload } from '../workload/workload.js'
import { type Counters, countWork } from './explain.js'
import { type Measurement, measure, quickest } from './measure.js'
import { EF_GRID, reaches, tune } from './tune.js'
import type { Entrant } from './turns.js'

export type Explained = Measurement & Counters

export interface CurvePoint {
  ef: number
  recall: number
  ms: number
}

export interface AcornResult {
  /** With no setting changed. */
  default: Explained
  /** The quickest run that reaches the target recall: at the lowest such `acorn.ef_search`, or the default. */
  best: Explained
  /** The `acorn.ef_search` that `best` ran with. */
  setting: number
  curve: CurvePoint[]
}

const EXPLAINED_QUERIES = 12

export const withEf = (plan: Plan, ef: number) => withSettings(plan, { 'acorn.ef_search': ef })

/** Times a plan. Every query runs, however slow, so that recall is always over all of them. */
export async function measureAcorn(bench: Bench, plan: Plan, workload: Workload): Promise<Explained> {
  const session = await bench.use(plan)
  const counters = await countWork(session, workload, EXPLAINED_QUERIES)
  return { ...counters, ...(await measure(session, workload, { ...bench.scale.box, limitSeconds: Infinity })) }
}

/** The plan at default settings and tuned. `beyond` extends the curve to multiples of its widest `ef_search`. */
export async function tuneAcorn(
  bench: Bench,
  plan: Plan,
  workload: Workload,
  beyond: number[] = [],
): Promise<AcornResult> {
  const usual = await measureAcorn(bench, plan, workload)
  // Tuning a slow plan would cost more time than a run has. It keeps its default time, to acorn's loss.
  if (reaches(usual.recall) && usual.cpuMs * usual.queries > 1000 * bench.scale.box.limitSeconds!) {
    return { default: usual, best: usual, setting: 0, curve: [] }
  }
  const probe = async (ef: number) => {
    const { recall, ms } = await measure(await bench.use(withEf(plan, ef)), workload)
    return { ef, recall, ms }
  }
  const { best: lowest, curve } = await tune(probe)
  const widest = curve.at(-1)!.ef
  for (const factor of beyond) if (factor * widest <= EF_GRID.at(-1)!) curve.push(await probe(factor * widest))
  const tuned = await measureAcorn(bench, withEf(plan, lowest.ef), workload)
  // The probes were timed cold and once.
  curve.find(({ ef }) => ef === lowest.ef)!.ms = tuned.ms
  const passing = [tuned, usual].filter(({ recall }) => reaches(recall))
  const best = passing.length > 0 ? quickest(passing) : tuned
  return { default: usual, best, setting: best === usual ? 0 : lowest.ef, curve }
}

/** The runs of a result, each with its plan. */
export function entrantsOf(plan: Plan, { default: usual, best, setting }: AcornResult): Entrant[] {
  return [{ plan, run: usual }, ...(best === usual ? [] : [{ plan: withEf(plan, setting), run: best }])]
}
