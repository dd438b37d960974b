import type { Bench } from '../bench.js'
import type { Index } from '../database/indexes.js'
import { remember } from '../database/memory.js'
import type { Plan, Settings } from '../database/session.js'
import { firstQueries, type Workload } from '../workload/workload.js'
import { planShape, usesIndex } from './explain.js'
import { type Measurement, measure, type Quality, qualityOf } from './measure.js'
import { EF_GRID, reaches, TARGET_RECALL, tune } from './tune.js'

export interface Candidate extends Quality, Pick<Measurement, 'cpuMs' | 'queries'> {
  /** Such as `iterative, ef 40` or `exact, bitmap`. */
  choice: string
  plan: Plan
  /** Only for a scan of the HNSW index. */
  ef?: number
}

type Untried = Pick<Candidate, 'choice' | 'plan' | 'ef'>

export interface Shortlist {
  /** The exact plans that could be the quickest of their kind, likeliest first. */
  exact: Candidate[]
  /** Iterative scans by rising `hnsw.ef_search`; none if an exact plan is far quicker. */
  iterative: Candidate[]
  /** A scan with iteration off, where one reaches the target recall. */
  single: Candidate[]
}

/** Nothing cuts the scan short, and the planner cannot prefer a sort to it. */
const SCAN: Settings = {
  'hnsw.iterative_scan': 'relaxed_order',
  'hnsw.max_scan_tuples': 2 ** 31 - 1,
  'hnsw.scan_mem_multiplier': 4,
  work_mem: '256MB',
  enable_sort: 'off',
}

const SERIAL = { max_parallel_workers_per_gather: 0 }
const EXACT: Record<string, Settings> = {
  bitmap: { ...SERIAL, enable_seqscan: 'off', enable_indexscan: 'off' },
  'index scan': { ...SERIAL, enable_seqscan: 'off', enable_bitmapscan: 'off' },
  'seq scan': { ...SERIAL, enable_indexscan: 'off', enable_bitmapscan: 'off' },
  "planner's choice": {},
  parallel: { parallel_setup_cost: 0, min_parallel_table_scan_size: 0, max_parallel_workers_per_gather: 1 },
}

/** Enough to meet each set of values of the filters that differ most from query to query. */
export const HEAT_QUERIES = 12
/** A plan this close to the quickest could still win when both are timed in full. */
export const CLOSE = 1.25
/** One query is enough to price a plan that is slower than this. */
const SLOW_MS = 400
const EXACT_QUALITY: Quality = { recall: 1, recallError: 0, poorShare: 0, fullCount: 1 }
/** A plan that needs this many times the CPU time of another cannot win. */
const HOPELESS = 2
/** The same for an iterative scan at a guessed `ef_search`, which tuning could still speed up. */
const HOPELESS_UNTUNED = 4
const GUESSED_EF = 40
/** pgvector accepts a beam narrower than the LIMIT, and iterates. */
const NARROW_EFS = [7, 5, 3, 2, 1]
/** Below this, no single beam holds enough matches. */
const MIN_SINGLE_SELECTIVITY = 0.1

function scan({ table, index }: Index, ef: number, iterative = true): Untried {
  const settings = { ...SCAN, 'hnsw.ef_search': ef, ...(!iterative && { 'hnsw.iterative_scan': 'off' }) }
  return { choice: `${iterative ? 'iterative' : 'one beam'}, ef ${ef}`, plan: { table, index, settings }, ef }
}

/** The mean CPU time of a warm run, or infinity if that is above `hopelessMs`. */
async function cpuCost({ session }: Bench, plan: Plan, workload: Workload, hopelessMs?: number): Promise<number> {
  await session.use(plan)
  const { cpuMs: firstMs } = await measure(session, firstQueries(workload, 1))
  if (firstMs > SLOW_MS) return firstMs
  const heat = firstQueries(workload, HEAT_QUERIES)
  const cold = await measure(session, heat, { hopelessMs: hopelessMs && 2 * hopelessMs })
  if (cold.queries < heat.queries.length) return Infinity
  return cold.cpuMs > 30 ? cold.cpuMs : (await measure(session, heat)).cpuMs
}

async function findExactPlans(bench: Bench, workload: Workload) {
  const shapes = new Set<string>()
  const costed: Candidate[] = []
  let cheapest = Infinity
  for (const [name, settings] of Object.entries(EXACT)) {
    const plan = { table: workload.table, settings: { ...settings, work_mem: '256MB' } }
    await bench.session.use(plan)
    const shape = await planShape(bench.session, firstQueries(workload, HEAT_QUERIES))
    if (shapes.has(shape)) continue
    shapes.add(shape)
    const cpuMs = await cpuCost(bench, plan, workload, HOPELESS * cheapest)
    const parallel = shape.includes('Gather')
    const kind = shape.includes('Index') ? name : 'seq scan'
    costed.push({
      choice: `exact, ${parallel ? 'parallel' : kind}`,
      plan,
      ...EXACT_QUALITY,
      cpuMs,
      queries: workload.queries.length,
    })
    // A parallel plan's CPU time is only its leader's, so it must not rule a serial plan out.
    cheapest = Math.min(cheapest, parallel ? 2 * cpuMs : cpuMs)
  }
  const plans = costed.filter(({ cpuMs }) => cpuMs <= HOPELESS * cheapest).sort((a, b) => a.cpuMs - b.cpuMs)
  return { plans, cheapest }
}

/** The plans with no vector index that could be the quickest, and the least CPU time among them. */
export function exactPlans(bench: Bench, workload: Workload) {
  const key = ['exact', EXACT, workload.text, workload.queries]
  return remember(bench.session, workload.table, key, () => findExactPlans(bench, workload))
}

/**
 * Runs a scan of a peer's index, until it is plain that it misses the target recall or cannot beat `rivalMs`. Recall
 * depends on the index alone, not on the run, so it is kept with the index.
 */
export async function probe(
  { session }: Bench,
  untried: Untried,
  workload: Workload,
  rivalMs: number,
): Promise<Candidate> {
  const index = untried.plan.index!
  const found = await remember(session, index, ['probe', untried.plan, workload.text, workload.queries], async () => {
    await session.use(untried.plan)
    if (!(await usesIndex(session, workload, index))) throw new Error(`${workload.text} skips ${index}`)
    const run = await measure(session, workload, { abandon: { recall: TARGET_RECALL, cpuMs: CLOSE * rivalMs } })
    return { ...qualityOf(run), cpuMs: run.cpuMs, queries: run.queries }
  })
  return { ...untried, ...found }
}

/** Widening stops where a scan has not reached the target recall and already costs more than `exactMs`. */
async function scans(
  bench: Bench,
  index: Index,
  workload: Workload,
  exactMs: number,
): Promise<Omit<Shortlist, 'exact'>> {
  const withRecall = (ef: number, iterative = true) => probe(bench, scan(index, ef, iterative), workload, exactMs)
  const giveUp = ({ cpuMs, ef = 0 }: Candidate) => ef >= GUESSED_EF && cpuMs > exactMs
  const { curve, best } = await tune<Candidate>((ef) => withRecall(ef), { giveUp })
  const iterative: Candidate[] = curve
  if (!reaches(best.recall)) return { iterative, single: [] }
  // Under a filter a wider beam needs fewer iterations, so it can be the quicker one.
  for (const ef of [2, 4].map((factor) => factor * best.ef)) {
    const worthwhile = ef <= EF_GRID.at(-1)! && ef > curve.at(-1)!.ef && ef <= Math.max(2 * best.ef, GUESSED_EF)
    if (worthwhile) iterative.push(await withRecall(ef))
  }
  for (const ef of NARROW_EFS) {
    if (!reaches(iterative[0]!.recall)) break
    iterative.unshift(await withRecall(ef))
  }
  if (workload.selectivity < MIN_SINGLE_SELECTIVITY || workload.filter.correlated) return { iterative, single: [] }
  // Without iteration a beam finds no more than with it, so the narrower beams are known to fail.
  const single = await tune<Candidate>((ef) => withRecall(ef, false), { from: best.ef, giveUp })
  return { iterative, single: reaches(single.best.recall) ? [single.best] : [] }
}

/** The plans that could be pgvector's quickest. Only recall and CPU time decide, so a busy machine will do. */
export function shortlist(bench: Bench, index: Index, workload: Workload): Promise<Shortlist> {
  return remember(bench.session, index.index, ['shortlist', EXACT, SCAN, workload.text, workload.queries], async () => {
    const { plans: exact, cheapest } = await exactPlans(bench, workload)
    const hopelessMs = HOPELESS_UNTUNED * cheapest
    const hopeless = (await cpuCost(bench, scan(index, GUESSED_EF).plan, workload, hopelessMs)) > hopelessMs
    return { exact, ...(hopeless ? { iterative: [], single: [] } : await scans(bench, index, workload, cheapest)) }
  })
}
