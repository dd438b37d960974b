import type { Bench } from '../bench.js'
import type { IndexSpec } from '../database/indexes.js'
import { type Plan, withSettings } from '../database/session.js'
import { log } from '../log.js'
import { type FilterLabel, labelOf, type Workload } from '../workload/workload.js'
import { type Explained, withEf } from './acorn.js'
import { countWork } from './explain.js'
import { measure } from './measure.js'
import { reaches, tune } from './tune.js'

export const THROUGHPUT_RECALL = 0.9

export const PAPER_OPTIONS = { m: 32, gamma: 12, m_beta: 64, ef_construction: 40 }

/** The paper's parameters for SIFT1M, with its nearest-only lists. */
export const ACORN_GAMMA: IndexSpec = {
  suffix: 'gamma',
  method: 'acorn',
  include: true,
  options: { ...PAPER_OPTIONS, backbone: 0 },
}

export const ACORN_ONE: IndexSpec = {
  ...ACORN_GAMMA,
  suffix: 'one',
  options: { ...PAPER_OPTIONS, gamma: 1, m_beta: PAPER_OPTIONS.m, backbone: 0 },
}

/** Lists that begin with the neighbors that HNSW's pruning rule keeps: HNSW, under the same search code. */
export const AS_HNSW: IndexSpec = {
  ...ACORN_ONE,
  suffix: 'pruned',
  options: { ...ACORN_ONE.options, backbone: 2 * PAPER_OPTIONS.m },
}

export const oracle = (suffix: string, where: string): IndexSpec => ({ ...AS_HNSW, suffix, include: false, where })

export const forced = (plan: Plan, strategy: string, seeding: 'descent' | 'cells' = 'descent') =>
  withSettings(plan, { 'acorn.strategy': strategy, 'acorn.seeding': seeding })

export function methodsOn({ gamma, one, hnsw, shipped }: Record<'gamma' | 'one' | 'hnsw' | 'shipped', Plan>) {
  return {
    'pre-filtering': forced(one, 'prefilter'),
    'ACORN-γ': forced(gamma, 'graph'),
    'ACORN-1': forced(one, 'graph'),
    'post-filtering': forced(hnsw, 'sweep'),
    'acorn as shipped': shipped,
  }
}

/** A method this slow is not tuned further, and is reported with the recall that it had reached. */
const HOPELESS_MS = 40

/** The plan at the lowest `ef_search` that reaches `target`, with its work counted over the same queries. */
export async function atRecall(bench: Bench, plan: Plan, workload: Workload, target: number): Promise<Explained> {
  const { session, scale } = bench
  const probe = async (ef: number) => {
    await session.use(withEf(plan, ef))
    return measure(session, workload, { limitSeconds: scale.box.limitSeconds! / 2, minQueries: 10 })
  }
  const { best } = await tune(probe, { target, giveUp: ({ ms }) => ms > HOPELESS_MS })
  await session.use(withEf(plan, best.ef))
  const quick = reaches(best.recall, target) && best.queries === workload.queries.length
  const counters = await countWork(session, workload, quick ? best.queries : 3)
  return { ...(quick ? await measure(session, workload) : best), ...counters, ef: best.ef }
}

/** Every method under one filter, at `THROUGHPUT_RECALL`. */
export interface Throughput extends FilterLabel {
  methods: Record<string, Explained>
}

export async function throughputOf(
  bench: Bench,
  plans: Record<string, Plan>,
  workloads: Workload[],
): Promise<Throughput[]> {
  const results: Throughput[] = []
  for (const workload of workloads) {
    log(`${workload.table}, ${workload.filter.title}: the paper's methods`)
    const methods: Record<string, Explained> = {}
    for (const [name, plan] of Object.entries(plans)) {
      methods[name] = await atRecall(bench, plan, workload, THROUGHPUT_RECALL)
    }
    results.push({ ...labelOf(workload), methods })
  }
  return results
}
