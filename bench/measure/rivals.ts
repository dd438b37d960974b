/** What each rival of acorn could be quickest with. Only recall and CPU time decide, so a busy machine will do. */
import type { Bench } from '../bench.js'
import { type Index, type System, vectorChordLists } from '../database/indexes.js'
import { remember } from '../database/memory.js'
import { firstQueries, type Workload } from '../workload/workload.js'
import { measure, qualityOf } from './measure.js'
import { type Candidate, CLOSE, exactPlans, probe, shortlist } from './pgvector-plans.js'
import type { Runner } from './race.js'
import { EF_GRID, reaches, tune } from './tune.js'

/** An exact plan with this many times the CPU time of a scan cannot win, even in parallel. */
const HOPELESS = 2
const MAX_SCANS = 2

function runnerOf(workload: Workload, candidate: Candidate): Runner {
  const { choice, plan, cpuMs } = candidate
  return { choice, plan, workload, quality: qualityOf(candidate), estimateMs: cpuMs }
}

/** The cheapest serial plan with no vector index, and the cheapest parallel one if it has a chance. */
export async function exactRunners(bench: Bench, workload: Workload): Promise<Runner[]> {
  const { plans } = await exactPlans(bench, firstQueries(workload, bench.scale.tuningQueries))
  const first = (parallel: boolean) => plans.find(({ choice }) => choice.includes('parallel') === parallel)
  const found = [first(false), first(true)].filter((plan) => plan !== undefined)
  return found.sort((a, b) => a.cpuMs - b.cpuMs).map((plan) => runnerOf(workload, plan))
}

/** The fewest probes that reach the target recall, with `vchordrq.prefilter` on and off. */
async function vectorChordScans(bench: Bench, index: Index, workload: Workload, rows: number): Promise<Candidate[]> {
  const { cheapest } = await exactPlans(bench, workload)
  const scan = (step: number, prefilter: 'on' | 'off', rivalMs: number) => {
    // The grid then spans a hundredth of the lists to all of them.
    const probes = Math.ceil((vectorChordLists(rows) * step) / EF_GRID.at(-1)!)
    const settings = { 'vchordrq.probes': probes, 'vchordrq.prefilter': prefilter, enable_sort: 'off' }
    const choice = `${probes} probes${prefilter === 'on' ? ', prefilter' : ''}`
    return probe(bench, { choice, plan: { table: index.table, index: index.index, settings } }, workload, rivalMs)
  }
  const prefilter = workload.filter.where ? 'on' : 'off'
  // Too few probes can cost more than enough, as the scan then runs dry, so cost alone does not end the search.
  const { best } = await tune((step) => scan(step, prefilter, cheapest))
  if (prefilter === 'off') return [best]
  return [best, await scan(best.ef, 'off', Math.min(cheapest, best.cpuMs))]
}

/** The baseline at its default settings. Its recall depends on its index alone, and is kept with it. */
async function baselineRunner(bench: Bench, index: Index, workload: Workload): Promise<Runner> {
  const run = await remember(bench.session, index.index, ['default', workload.text, workload.queries], async () =>
    measure(await bench.use(index), workload),
  )
  return runnerOf(workload, { ...run, choice: 'default settings', plan: index })
}

/** The plans that are worth timing, likeliest first. A peer may use an exact plan in place of its index. */
export async function runnersOf(
  bench: Bench,
  system: Exclude<System, 'acorn'>,
  { index, rows }: { index: Index; rows: number },
  workload: Workload,
): Promise<Runner[]> {
  if (system === 'baseline') return [await baselineRunner(bench, index, workload)]
  const sample = firstQueries(workload, bench.scale.tuningQueries)
  const tried =
    system === 'vectorchord'
      ? await vectorChordScans(bench, index, sample, rows)
      : await shortlist(bench, index, sample).then(({ iterative, single }) => [...iterative, ...single])
  const passing = tried
    .filter(({ recall, queries }) => reaches(recall) && queries === sample.queries.length)
    .sort((a, b) => a.cpuMs - b.cpuMs)
  const scans = passing.filter(({ cpuMs }) => cpuMs <= CLOSE * passing[0]!.cpuMs).slice(0, MAX_SCANS)
  const exact = await exactRunners(bench, workload)
  return [
    ...scans.map((scan) => runnerOf(workload, scan)),
    ...exact.filter(({ estimateMs }) => estimateMs <= HOPELESS * (scans[0]?.cpuMs ?? Infinity)),
  ].sort((a, b) => a.estimateMs - b.estimateMs)
}
