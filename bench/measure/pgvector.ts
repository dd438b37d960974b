import type { Bench } from '../bench.js'
import type { Index } from '../database/indexes.js'
import { recollect, store } from '../database/memory.js'
import type { Plan } from '../database/session.js'
import { firstQueries, type Workload } from '../workload/workload.js'
import type { CurvePoint } from './acorn.js'
import { type Measurement, measure, qualityOf, quickest } from './measure.js'
import { type Candidate, CLOSE, HEAT_QUERIES, shortlist } from './pgvector-plans.js'
import { reaches } from './tune.js'

export interface PgvectorBest extends Measurement {
  choice: string
  plan: Plan
  /** The scans of the HNSW index, timed in their heats. */
  curve: CurvePoint[]
  /** The quickest exact plan. */
  exactMs: number
}

const MAX_FINALISTS = 2
/** A heat ends once it has cost this many times the quickest so far. */
const HOPELESS = 3

const keyOf = ({ text, queries }: Workload) => ['best', text, queries]

/** Short runs on the same queries, so that their times can be compared. */
async function runHeats({ session, scale }: Bench, candidates: Candidate[], workload: Workload) {
  await session.use(candidates[0]!.plan)
  const warmUp = await measure(session, workload, { limitSeconds: scale.heatSeconds, minQueries: HEAT_QUERIES })
  const heat = firstQueries(workload, warmUp.queries)
  const heats: (Candidate & { ms: number })[] = []
  let leader = Infinity
  for (const candidate of candidates) {
    await session.use(candidate.plan)
    const exact = candidate.ef === undefined
    const { ms } = await measure(
      session,
      heat,
      exact ? { limitSeconds: (HOPELESS * leader * warmUp.queries) / 1000 } : {},
    )
    heats.push({ ...candidate, ms })
    if (reaches(candidate.recall)) leader = Math.min(leader, ms)
  }
  return heats
}

/** pgvector at its best: the quickest plan, approximate or exact, that reaches the target recall. */
export async function measurePgvector(bench: Bench, index: Index, workload: Workload): Promise<PgvectorBest> {
  const { session, scale } = bench
  const { exact, iterative, single } = await shortlist(bench, index, workload)
  const scans = [...iterative, ...single].sort((a, b) => Number(reaches(b.recall)) - Number(reaches(a.recall)))
  const heats = await runHeats(bench, [...scans, ...exact], workload)
  const field = heats.filter(({ recall }) => reaches(recall)).sort((a, b) => a.ms - b.ms)

  const finals = []
  for (const finalist of field.slice(0, MAX_FINALISTS)) {
    const { choice, plan, ms } = finalist
    if (ms > CLOSE * field[0]!.ms) break
    await session.use(plan)
    // Where time ends the run early, the recall over all of the queries still stands.
    finals.push({ ...(await measure(session, workload, scale.box)), choice, plan, ...qualityOf(finalist) })
  }
  const winner = quickest(finals)
  // The heats' few queries are cheaper or dearer than the mean; the winner's full run says by how much.
  const correction = winner.ms / heats.find(({ plan }) => plan === winner.plan)!.ms
  const timeOf = ({ plan }: Candidate) => correction * heats.find((heat) => heat.plan === plan)!.ms
  const curve = scans.map((candidate) => ({ ef: candidate.ef!, recall: candidate.recall, ms: timeOf(candidate) }))
  const best = { ...winner, curve, exactMs: Math.min(...exact.map(timeOf)) }
  await store(session, index.index, keyOf(workload), best)
  return best
}

/** What `measurePgvector` last found, under whatever load the machine then had. */
export function lastPgvector({ session }: Bench, index: string, workload: Workload) {
  return recollect<PgvectorBest>(session, index, keyOf(workload))
}
