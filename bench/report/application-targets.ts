/** What the project aims for on the application's table. */
import { wasContended } from '../database/usage.js'
import { geometricMean, type Quality } from '../measure/measure.js'
import type { Results, Saved } from '../results.js'
import type { ShapeCell } from '../suites/shapes.js'
import type { TenantMeasures } from '../suites/tenants.js'
import { buildsOf, gainOverPeers } from './application-blocks.js'
import { count, percent, recall, rough, speedup } from './format.js'
import { withDeferred } from './live-blocks.js'
import { fetchesPerRow } from './shape-blocks.js'
import { atLeast, atMost, lowestRecall, type Target } from './target.js'

type Maybe = number | undefined

/** Undefined unless there are values, and all were measured. */
function over(values: Maybe[], combine: (values: number[]) => number): Maybe {
  return values.length === 0 || values.includes(undefined) ? undefined : combine(values as number[])
}

const least = (values: Maybe[]) => over(values, (all) => Math.min(...all))
const most = (values: Maybe[]) => over(values, (all) => Math.max(...all))
const divide = (a: Maybe, b: Maybe) => (a === undefined || b === undefined ? undefined : a / b)

function ofQuality(name: string, runs: Quality[]): Target[] {
  return [
    lowestRecall(`${name}: lowest recall`, runs),
    atMost(`${name}: poor queries, worst filter`, most(runs.map((run) => run.poorShare)), 0.03, percent),
    atLeast(`${name}: queries with the full row count`, least(runs.map((run) => run.fullCount)), 1, recall),
  ]
}

const ALL_FILTERS = 8

function ofApplication(results: Results, run: Saved<'application'>): Target[] {
  const { set, filters } = run
  const all = filters.length === ALL_FILTERS ? filters : []
  const quality = ofQuality(
    set.title,
    filters.map(({ acorn }) => acorn),
  )
  const none = filters.find(({ filter }) => filter === 'none')
  if (set.name === 'wide') {
    return [
      ...quality,
      atLeast('1,536 dimensions, no filter: over pgvector', divide(none?.pgvector?.ms, none?.acorn.ms), 4),
    ]
  }
  const meanGain = (system: 'baseline' | 'pgvector', among = all) =>
    over(
      among.map((filter) => divide(filter[system]?.ms, filter.acorn.ms)),
      geometricMean,
    )
  const { acorn, baseline, vectorchord } = buildsOf(results, run)
  const quiet = vectorchord && !wasContended(vectorchord) && !wasContended(acorn)
  return [
    ...quality,
    atLeast('No filter: over the quicker peer', none && gainOverPeers(none), 5),
    atLeast('First six filters: over the baseline', meanGain('baseline', all.slice(0, 6)), 2),
    atLeast('All filters: over pgvector', meanGain('pgvector'), 25),
    atLeast('All filters: over the quicker peer', over(all.map(gainOverPeers), geometricMean), 10),
    atLeast('Worst filter: over the quicker peer', least(all.map(gainOverPeers)), 2),
    atMost("Build time over VectorChord's", quiet ? acorn.seconds / vectorchord.seconds : undefined, 1),
    atMost("Index size over the baseline's", divide(acorn.bytes, baseline?.bytes), 1.15),
  ]
}

function ofRecall({ cells }: Saved<'recall'>): Target[] {
  return [...new Set(cells.map(({ asked }) => asked))].flatMap((value) => {
    const asking = cells.filter(({ asked }) => asked === value)
    const cost = most(asking.map(({ automatic, fixed }) => automatic.ms / fixed.ms))
    return [
      lowestRecall(
        `acorn.recall ${value}: lowest recall`,
        asking.map(({ automatic }) => automatic),
        value,
      ),
      atMost(`acorn.recall ${value}: time over the best ef_search, worst case`, cost, 1.3),
    ]
  })
}

function ofCold({ filters }: Saved<'cold'>): Target[] {
  const [none, tenant] = ['none', 'tenant-1%'].map((name) => filters.find(({ filter }) => filter === name))
  return [
    atMost('Cold, no filter: pages', none?.acorn.pages, 600, count),
    atLeast('Cold, no filter: speed over the baseline', divide(none?.baseline?.ms, none?.acorn.ms), 3),
    atMost('Cold, 1% tenant before the vector: pages', tenant?.partitioned?.pages, 300, count),
  ]
}

function ofDefaults({ set, filters }: Saved<'defaults'>): Target[] {
  const gains = filters.map(({ tuned, baseline }) => tuned && baseline && speedup(tuned, baseline))
  return [
    ...ofQuality(
      set.title,
      filters.map(({ acorn }) => acorn),
    ),
    ...(set.name === 'sift' ? [atLeast('SIFT: over the baseline at equal recall', over(gains, geometricMean), 1)] : []),
  ]
}

/** A target on the worst cell, which it names. */
function worstCell(
  measure: string,
  cells: ShapeCell[],
  of: (cell: ShapeCell) => Maybe,
  bound: number,
  show?: Target['show'],
) {
  const [worst] = cells.filter((cell) => of(cell) !== undefined).sort((a, b) => of(b)! - of(a)!)
  return atMost(worst ? `${measure} (${worst.wording}; ${worst.band})` : measure, worst && of(worst), bound, show)
}

function ofShapes({ cells }: Saved<'shapes'>): Target[] {
  const among = (...kinds: ShapeCell['kind'][]) => cells.filter(({ kind }) => kinds.includes(kind))
  const overPlain = ({ acorn, plainMs }: ShapeCell) => acorn.ms / plainMs
  const overNoIndex = ({ acorn, noIndexMs }: ShapeCell) => (noIndexMs === null ? 0 : (acorn.ms - 0.2) / noIndexMs)
  return [
    worstCell('Joins over an integer filter', among('join'), overPlain, 1.5),
    worstCell('JSON over an integer filter', among('json'), overPlain, 1.5),
    worstCell('Joins and JSON: heap fetches a row', among('join', 'json'), fetchesPerRow, 5, rough),
    worstCell('Best chunk over a plain search', among('groups'), overPlain, 2),
    worstCell('Hybrid over a plain search', among('hybrid'), overPlain, 2),
    worstCell('Time, less 0.2 ms, over no vector index', cells, overNoIndex, 1.5),
    lowestRecall(
      'Shapes: lowest recall',
      cells.map(({ acorn }) => acorn),
    ),
  ]
}

function ofWrites(run: Saved<'writes'>): Target[] {
  const { acorn, pgvector, vectorchord, noIndex } = run
  const whole = withDeferred(run)
  const wal = pgvector && (whole.walBytes - noIndex.walBytes) / (pgvector.walBytes - noIndex.walBytes)
  return [
    atLeast('Inserts a second over pgvector', divide(pgvector?.seconds, acorn.seconds), 20),
    atLeast('Inserts a second over VectorChord', divide(vectorchord?.seconds, acorn.seconds), 1),
    atLeast('With the deferred work, over pgvector', divide(pgvector?.seconds, whole.seconds), 6),
    atMost("The index's WAL, with the deferred work, over pgvector's", wal, 0.25),
  ]
}

function ofFill({ filled }: Saved<'fill'>): Target[] {
  return filled.flatMap(({ order, filters, bytes }) => {
    const worst = (key: 'ms' | 'p99') => most(filters.map(({ vacuumed, fresh }) => vacuumed[key] / fresh[key]))
    return [
      lowestRecall(
        `Filled in ${order} order: recall before vacuum`,
        filters.map(({ unvacuumed }) => unvacuumed),
      ),
      lowestRecall(
        `Filled in ${order} order: recall after vacuum`,
        filters.map(({ vacuumed }) => vacuumed),
      ),
      atMost(`Filled in ${order} order: mean time over a fresh build`, worst('ms'), 1.3),
      atMost(`Filled in ${order} order: p99 over a fresh build`, worst('p99'), 1.3),
      atMost(`Filled in ${order} order: size over a fresh build`, bytes.vacuumed / bytes.fresh, 1.3),
    ]
  })
}

function ofTenants(name: string, run: TenantMeasures, includedBytes: number): Target[] {
  const { filters, neighbors, smallTenants } = run
  const sized = filters.filter(({ filter }) => filter.endsWith('%'))
  const overExact = filters.flatMap(({ partitioned, exact }) => (exact ? exact.ms / partitioned.ms : []))
  return [
    lowestRecall(
      `${name}: lowest recall`,
      filters.map(({ partitioned }) => partitioned),
    ),
    atLeast(`${name}: over INCLUDE`, geometricMean(sized.map((f) => f.included.ms / f.partitioned.ms)), 2),
    atLeast(`${name}: over the exact plan, worst size`, least(overExact), 1),
    atMost(`${name}: change as others grow tenfold`, Math.abs(neighbors.all.ms / neighbors.few.ms - 1), 0.2, percent),
    atMost(`${name}: size with many small ones`, smallTenants.bytes / includedBytes, 1.3),
  ]
}

function ofGrownTenants(run: Saved<'tenant-fill'>): Target[] {
  const name = 'Tenants, filled by inserts'
  return [...ofTenants(name, run, run.bytes.included), atMost(`${name}: cold pages`, run.cold.pages, 300, count)]
}

export function applicationTargets(results: Results): Target[] {
  return [
    ...results.all('application').flatMap((run) => ofApplication(results, run)),
    ...results.all('recall').flatMap(ofRecall),
    ...results.all('cold').flatMap(ofCold),
    ...results.all('defaults').flatMap(ofDefaults),
    ...results.all('shapes').flatMap(ofShapes),
    ...results.all('writes').flatMap(ofWrites),
    ...results.all('fill').flatMap(ofFill),
    ...results.all('tenants').flatMap((run) => ofTenants('Tenants, built', run, run.builds.included.bytes)),
    ...results.all('tenant-fill').flatMap(ofGrownTenants),
  ]
}
