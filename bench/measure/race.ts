import { sequence } from '../../test/data/random.js'
import type { Bench } from '../bench.js'
import type { Plan } from '../database/session.js'
import type { Workload } from '../workload/workload.js'
import { type Counters, countWork } from './explain.js'
import { mean, measure, percentile, type Quality, qualityOf, type TimeBox, timeQuery } from './measure.js'

export interface Timing {
  /** The mean, as the client saw it. */
  ms: number
  /** Half the range of the turns' means. */
  spread: number
  p50: number
  p99: number
  /** How many runs of the statement were timed. */
  timed: number
}

/** A plan whose recall is known, and whose time is known roughly. */
export interface Runner {
  /** Such as `iterative, ef 40` or `exact, bitmap`. */
  choice: string
  plan: Plan
  workload: Workload
  quality: Quality
  estimateMs: number
  /** Runs every query in each turn, however long that takes. */
  whole?: boolean
  work?: Counters
}

export type Entry = Quality & Timing & Pick<Runner, 'choice' | 'work'>

const TURNS = 3
/** Filters cycle through 2, 3 or 12 values of unequal cost, and a turn should meet each equally often. */
const CYCLE = 12
const EXPLAINED_QUERIES = 12
/** A change of plan empties the backend's caches. One untimed query fills them, unless that cost is lost in the rest. */
const WARM_UP_BELOW_MS = 100

/** A first pass, which finds the recall, and warms the caches. With no `box`, it and each turn run every query. */
export async function qualify(bench: Bench, plan: Plan, workload: Workload, box?: TimeBox): Promise<Runner> {
  const session = await bench.use(plan)
  const run = await measure(session, workload, box)
  const work = await countWork(session, workload, Math.min(EXPLAINED_QUERIES, Math.ceil(run.queries / 4)))
  return { choice: work.strategy, plan, workload, quality: qualityOf(run), estimateMs: run.ms, whole: !box, work }
}

/** How many queries of `total` a plan runs in each turn. */
export function turnLength(estimateMs: number, total: number, turnSeconds: number, least: number): number {
  const affordable = Math.max(least, Math.floor((1000 * turnSeconds) / estimateMs))
  return affordable >= total ? total : affordable - (affordable > CYCLE ? affordable % CYCLE : 0)
}

/**
 * Times the plans in turns, since a shared machine's speed drifts over seconds. A plan that is too slow for every query
 * runs different ones in each turn.
 */
export async function race(
  bench: Bench,
  runners: Runner[],
  { turnSeconds = bench.scale.turnSeconds, leastQueries = CYCLE } = {},
): Promise<Entry[]> {
  const turns: number[][][] = runners.map(() => [])
  for (const turn of sequence(TURNS)) {
    for (const [place, { plan, workload, estimateMs, whole }] of runners.entries()) {
      const { text, queries } = workload
      const session = await bench.use(plan)
      const length = whole ? queries.length : turnLength(estimateMs, queries.length, turnSeconds, leastQueries)
      if (estimateMs < WARM_UP_BELOW_MS) await timeQuery(session, text, queries.at(-1)!.values)
      const times: number[] = []
      for (const n of sequence(length)) {
        times.push((await timeQuery(session, text, queries[(turn * length + n) % queries.length]!.values)).ms)
      }
      turns[place]!.push(times)
    }
  }
  return runners.map(({ choice, quality, work }, place) => ({ choice, ...quality, ...timingOf(turns[place]!), work }))
}

export function timingOf(turns: number[][]): Timing {
  const [times, means] = [turns.flat(), turns.map(mean)]
  return {
    ms: mean(times),
    spread: (Math.max(...means) - Math.min(...means)) / 2,
    p50: percentile(times, 0.5),
    p99: percentile(times, 0.99),
    timed: times.length,
  }
}
