import { formatTable } from '../../ts-client/src/cli/table.js'
import { wasContended } from '../database/usage.js'
import { geometricMean } from '../measure/measure.js'
import { TARGET_RECALL } from '../measure/tune.js'
import type { Results, Saved } from '../results.js'
import { regret } from '../suites/planner.js'
import type { FilterResult } from '../suites/search.js'
import { applicationTargets } from './application-targets.js'
import * as format from './format.js'
import { speedup } from './format.js'
import { atLeast, atMost, isMet, type Target } from './target.js'

type Search = Saved<'search'>
type Layout = 'included' | 'plain'
type Tuning = 'best' | 'default'

function gain(layout: Layout, tuning: Tuning = 'best') {
  return (result: FilterResult) => speedup(result[layout][tuning], result.pgvector)
}

const headlineOf = (run: Search) => run.filters.filter(({ filter }) => run.headline.includes(filter))

export function meanGain(run: Search, layout: Layout, tuning?: Tuning): number {
  return geometricMean(headlineOf(run).map(gain(layout, tuning)))
}

const MEAN_GAIN: Record<string, number> = { sift: 10, glove: 10, packages: 5 }

function everySet(run: Search): Target[] {
  const name = run.set.title
  const unfiltered = run.filters.find(({ filter }) => filter === 'none')!
  const defaults = run.filters.flatMap(({ included, plain }) => [included.default, plain.default])
  const mean = MEAN_GAIN[run.set.name]
  return [
    ...(mean ? [atLeast(`${name}: filtered throughput, mean`, meanGain(run, 'included'), mean)] : []),
    atLeast(`${name}: throughput with no filter`, gain('included')(unfiltered), 3),
    atLeast(
      `${name}: lowest recall at default settings`,
      Math.min(...defaults.map((d) => d.recall)),
      TARGET_RECALL,
      format.recall,
    ),
    atLeast(
      `${name}: queries with the full row count`,
      Math.min(...defaults.map((d) => d.fullCount)),
      1,
      format.recall,
    ),
  ]
}

function onSift(run: Search): Target[] {
  const { included, pgvector } = run.builds
  const filtered = run.filters.filter(({ filter }) => filter !== 'none')
  const defaultCost = run.filters.map(({ included }) => included.default.ms / included.best.ms)
  return [
    atLeast('SIFT: filtered throughput, worst headline filter', Math.min(...headlineOf(run).map(gain('included'))), 2),
    atLeast(
      'SIFT: throughput under 1 of 12',
      gain('included')(run.filters.find(({ filter }) => filter === 'label')!),
      4,
    ),
    atLeast('SIFT: throughput without INCLUDE, mean', meanGain(run, 'plain'), 2),
    atLeast('SIFT: throughput without INCLUDE, worst filter', Math.min(...filtered.map(gain('plain'))), 1),
    atMost('SIFT: time at default settings over the best `ef_search`, worst filter', Math.max(...defaultCost), 1.5),
    atMost('SIFT: index size', included.bytes / pgvector.bytes, 1),
  ]
}

function ofBuild({ set, pgvector, acorn, cores }: Saved<'build'>): Target[] {
  if (!pgvector || set.name !== 'sift') return []
  // A rival that shared the machine is credited with the time that it would take on all of the cores.
  const shared = wasContended(pgvector)
  const rivalSeconds = shared ? pgvector.cpuSeconds / cores : pgvector.seconds
  const note = shared ? " (pgvector's time estimated from its CPU time)" : ''
  return [atLeast(`${set.title}: build speed${note}`, rivalSeconds / acorn.seconds, 3)]
}

function ofGrowth({ steps: [small, large] }: Saved<'growth'>): Target[] {
  if (!small || !large) return []
  const span = `${format.count(small.rows)} to ${format.count(large.rows)} rows`
  const slowdown = Math.max(...large.filters.map(({ best }, n) => 1 / speedup(best, small.filters[n]!.best)))
  const perRow = large.build.seconds / large.rows / (small.build.seconds / small.rows)
  return [
    atMost(`Query time from ${span}, worst filter`, slowdown, 3),
    atMost(`Build time for each row from ${span}`, perRow, 1.5),
  ]
}

function ofPlanner({ cells }: Saved<'planner'>): Target[] {
  return [
    atMost('Automatic choice over the best strategy, worst case', Math.max(...cells.map((c) => regret(c).ratio)), 1.5),
    atLeast(
      'Automatic choice: lowest recall',
      Math.min(...cells.map((c) => c.auto.recall)),
      TARGET_RECALL,
      format.recall,
    ),
  ]
}

function ofMemory({ ample, bounded }: Saved<'memory'>): Target[] {
  return [
    atMost('Build time at 64 MB over ample memory', bounded.build.seconds / ample.build.seconds, 3),
    atMost('Peak memory of that build over 64 MB', bounded.build.peakBytes / 2 ** 26, 1.5),
  ]
}

function ofInserts({ filled, rates, headline }: Saved<'inserts'>): Target[] {
  return [
    ...filled.flatMap(({ order, filters }) => {
      const gains = filters.filter(({ filter }) => headline.includes(filter)).map((f) => speedup(f.best, f.pgvector))
      const lowest = Math.min(...filters.map((filter) => filter.default.recall))
      return [
        atLeast(`Filled in ${order} order: lowest recall at default settings`, lowest, TARGET_RECALL, format.recall),
        atLeast(`Filled in ${order} order: filtered throughput, mean`, geometricMean(gains), 3),
      ]
    }),
    atLeast('Inserts a second, one writer', rates.acorn.oneWriter / rates.pgvector.oneWriter, 1),
    atLeast('Inserts a second, two writers', rates.acorn.twoWriters / rates.pgvector.twoWriters, 1),
  ]
}

function ofChurn({ rounds, churned, fresh }: Saved<'churn'>): Target[] {
  const loss = Math.max(...fresh.filters.map(({ recall }, n) => recall - churned.filters[n]!.recall))
  const total = (system: keyof typeof rounds) =>
    rounds[system].slice(0, rounds.pgvector.length).reduce((sum, { vacuumSeconds }) => sum + vacuumSeconds, 0)
  return [
    atMost('After churn: recall lost to a fresh build, worst filter', loss, 0.01, format.recall),
    atMost('After churn: size over a fresh build', churned.bytes / fresh.bytes, 1.3),
    atLeast('Vacuum speed', total('pgvector') / total('acorn'), 3),
  ]
}

function targetsOf(results: Results): Target[] {
  return [
    ...applicationTargets(results),
    ...results.all('search').flatMap((run) => [...everySet(run), ...(run.set.name === 'sift' ? onSift(run) : [])]),
    ...results.all('build').flatMap(ofBuild),
    ...results.all('growth').slice(0, 1).flatMap(ofGrowth),
    ...results.all('planner').slice(0, 1).flatMap(ofPlanner),
    ...results.all('memory').slice(0, 1).flatMap(ofMemory),
    ...results.all('inserts').slice(0, 1).flatMap(ofInserts),
    ...results.all('churn').slice(0, 1).flatMap(ofChurn),
  ]
}

/** For the terminal. The manual gives figures alone. */
export function verdicts(results: Results): string | undefined {
  const rows = targetsOf(results).map((target) => [
    target.measure,
    `${target.atLeast ? 'at least' : 'at most'} ${target.show(target.bound)}`,
    ...(target.value === undefined
      ? ['', 'not measured']
      : [target.show(target.value), isMet(target) ? 'met' : 'MISSED']),
  ])
  return rows.length > 0 ? formatTable(['Measure', 'Target', 'Measured', 'Verdict'], rows) : undefined
}
