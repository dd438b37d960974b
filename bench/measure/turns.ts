import type { Bench } from '../bench.js'
import type { Plan } from '../database/session.js'
import type { Workload } from '../workload/workload.js'
import { type Measurement, measure } from './measure.js'

const TURNS = 3

export interface Entrant {
  plan: Plan
  run: Measurement
}

/**
 * Times the plans again, a pass of each in turn, and gives each run the times of its median pass. A shared machine's
 * speed drifts over seconds, which would otherwise show as a difference between plans. A plan that is too slow for
 * whole passes keeps the time that it has.
 */
export async function retimeInTurns({ session, scale }: Bench, workload: Workload, entrants: Entrant[]): Promise<void> {
  const longestMs = (1000 * scale.box.limitSeconds!) / workload.queries.length
  const timed = entrants
    .filter(({ run }) => run.ms <= longestMs)
    .map((entrant) => ({ ...entrant, passes: [] as Measurement[] }))
  for (let turn = 0; turn < TURNS; turn++) {
    for (const { plan, passes } of timed) {
      await session.use(plan)
      passes.push(await measure(session, workload))
    }
  }
  for (const { run, passes } of timed) {
    const { ms, cpuMs, p50, p99 } = passes.sort((a, b) => a.ms - b.ms)[TURNS >> 1]!
    Object.assign(run, { ms, cpuMs, p50, p99 })
  }
}
