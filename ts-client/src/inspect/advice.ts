import { type IndexSummary, tableOf } from '../schema/catalog/indexes.js'
import { deriveName, formatName, quoteIdentifier } from '../sql/names.js'
import { columnName } from '../sql/text.js'
import { formatCount } from '../text/format.js'
import { shellCommand } from '../text/shell.js'
import type { PartitionChoice } from './partition.js'
import type { Measurement } from './trial.js'

type Measured = Omit<Measurement, 'plan'>

export interface RecallPoint extends Measured {
  /** The value of `acorn.recall`. */
  setting: number
}

export interface Point extends Measured {
  /** 0 is the default, which the scan derives. */
  efSearch: number
}

export interface FilterCurve {
  where: string
  matches: number
  selectivity: number
  exactMs: number
  usesIndex: boolean
  /** The default first, then rising `efSearch`. */
  points: Point[]
  /** Rising `acorn.recall`. */
  recallPoints: RecallPoint[]
  /** Under a distance threshold: the default search with `acorn.exact_threshold` off. */
  approximateThreshold?: Measured
  /** Columns that the filter could read from the index, if it included them. */
  include: string[]
}

export interface Recommendation {
  reason: string
  /** Absent when nothing should change. */
  command?: string
}

export interface Advice {
  /** One for each filter. The value is null when the setting should stay as it is. */
  recall: (Recommendation & { where: string; value: number | null })[]
  /** One for each filter that was measured both ways under a distance threshold. */
  exactThreshold: (Recommendation & { where: string; value: boolean })[]
  /** One for each filter. The value is null when no beam width reached the target. */
  efSearch: (Recommendation & { where: string; value: number | null })[]
  gamma: Recommendation & { value: number | null }
  include: Recommendation & { columns: string[] }
  /** The column to put before the vector. Its command and that of `include` are the same, and do both. */
  partitionBy: Recommendation & { column: string | null }
}

/** A change that gives up recall, or a width that does not follow the data as it grows, must be clearly faster. */
const WORTH_FIXING = 1.5

/** Below this selectivity a search reads no neighbor lists, so their size makes no difference. */
const WALKABLE = 0.07
const DEFAULT_GAMMA = 8

export function advise(
  curves: readonly FilterCurve[],
  current: { index: IndexSummary; gamma: number | null; recall: number; partition?: PartitionChoice },
): Advice {
  const { index, gamma, recall, partition } = current
  return {
    recall: curves.map((curve) => ({ where: curve.where, ...adviseRecall(curve, recall) })),
    exactThreshold: curves.flatMap((curve) => adviseThreshold(curve, recall)),
    efSearch: curves.map((curve) => ({ where: curve.where, ...adviseEfSearch(curve, recall) })),
    gamma: adviseGamma(curves, index, gamma),
    ...adviseColumns(curves, index, partition),
  }
}

/** One standard error of margin: the first passing setting of a sample is often a lucky one. */
function passes({ recall, recallError }: Measured, target: number): boolean {
  return recall - recallError >= target
}

/** A gain in time with none in work is noise. */
function isClearlyFaster(point: Measured, than: Measured): boolean {
  return point.medianMs * WORTH_FIXING <= than.medianMs && point.distanceComputations < than.distanceComputations
}

function describeGain(point: Measured, automatic: Measured, target: number): string {
  const gain =
    automatic.recall >= target
      ? `${(automatic.medianMs / point.medianMs).toFixed(1)} times as fast as the default`
      : `where the default gives ${automatic.recall.toFixed(3)}`
  return `reaches recall ${point.recall.toFixed(3)}, ${gain}`
}

/** The point of `acorn.recall` to move to, if any. */
function betterRecall({ points: [automatic], recallPoints = [] }: FilterCurve, target: number) {
  const lowest = recallPoints.find((point) => passes(point, target))
  return lowest && (automatic!.recall < target || isClearlyFaster(lowest, automatic!)) ? lowest : undefined
}

function adviseRecall(curve: FilterCurve, target: number) {
  const automatic = curve.points[0]!
  if (!curve.usesIndex) return { value: null, reason: `PostgreSQL answers this by ${automatic.strategy}` }
  const better = betterRecall(curve, target)
  if (better) {
    const reason = `${better.setting} ${describeGain(better, automatic, target)}`
    return { value: better.setting, reason, command: `SET LOCAL acorn.recall = ${better.setting}` }
  }
  const reached = automatic.recall >= target
  const kept = `keep the default, which reaches recall ${automatic.recall.toFixed(3)}`
  return { value: null, reason: reached ? kept : `no value reaches recall ${target}` }
}

function adviseThreshold({ where, points: [automatic], approximateThreshold: off }: FilterCurve, target: number) {
  if (!off) return []
  if (passes(off, target) && isClearlyFaster(off, automatic!)) {
    const reason = `off ${describeGain(off, automatic!, target)}, and may return fewer rows`
    return [{ where, value: false, reason, command: 'SET LOCAL acorn.exact_threshold = off' }]
  }
  const reason = `keep it on: off gives recall ${off.recall.toFixed(3)} in ${off.medianMs.toFixed(2)} ms`
  return [{ where, value: true, reason }]
}

/** A fixed width overrides `acorn.recall`, so it has to beat the best value of that. */
function adviseEfSearch(curve: FilterCurve, target: number) {
  const [automatic, ...fixed] = curve.points as [Point, ...Point[]]
  if (!curve.usesIndex)
    return { value: 0, reason: `PostgreSQL answers this by ${automatic.strategy}, which has no ef_search` }
  const best = fixed.find((point) => passes(point, target))
  const derived = betterRecall(curve, target) ?? automatic
  if (derived.recall >= target && !(best && isClearlyFaster(best, derived))) {
    return { value: 0, reason: 'keep it at 0: no fixed width is clearly faster at this recall' }
  }
  if (!best) return { value: null, reason: `no width up to ${fixed.at(-1)?.efSearch} reaches recall ${target}` }
  return {
    value: best.efSearch,
    reason: `${best.efSearch} ${describeGain(best, automatic, target)}; it overrides acorn.recall`,
    command: `SET LOCAL acorn.ef_search = ${best.efSearch}`,
  }
}

/** Calibration holds the recall at any gamma, so only the work counts. docs/tuning.md has the measurements. */
function adviseGamma(curves: readonly FilterCurve[], index: IndexSummary, gamma: number | null) {
  if (gamma === null) return { value: null, reason: 'this role may not call acorn_index_info to read it' }
  const walks = ({ selectivity, points: [automatic] }: FilterCurve) =>
    automatic!.strategy.includes('graph') && selectivity >= WALKABLE && selectivity < 1
  if (gamma > 1 || !curves.some(walks)) {
    return { value: gamma, reason: `keep ${gamma}: a larger one would help none of these filters` }
  }
  return {
    value: DEFAULT_GAMMA,
    reason: `raise it to ${DEFAULT_GAMMA}: at 1, a walk under a filter also reads the neighbors' lists, for up to twice the pages`,
    command: shellCommand('acornctl index rebuild', formatName(index), '--gamma', String(DEFAULT_GAMMA)),
  }
}

function adviseColumns(curves: readonly FilterCurve[], index: IndexSummary, partition?: PartitionChoice) {
  const columns = [...new Set(curves.flatMap((curve) => curve.include))].filter((name) => name !== partition?.column)
  const command = (columns.length > 0 || partition) && replacementCommand(index, columns, partition?.column)
  const kept = index.partitionBy ? `keep ${index.partitionBy}` : 'none: these filters do not single out a tenant'
  return {
    include:
      command && columns.length > 0
        ? { columns, reason: `add ${columns.join(', ')}, so that these filters run inside the index`, command }
        : { columns, reason: 'no further column would help these filters' },
    partitionBy:
      command && partition
        ? { column: partition.column, reason: partitionReason(partition, curves.length), command }
        : { column: null, reason: kept },
  }
}

function partitionReason({ column, filters, values }: PartitionChoice, all: number): string {
  const share = filters === all ? 'every filter picks' : `${filters} of ${all} filters pick`
  return `put ${column} before the vector: ${share} among its ${formatCount(values)} values, and would read only their rows`
}

/** Builds the index again with more in it, and drops the old one. */
function replacementCommand(index: IndexSummary, added: readonly string[], partition: string | undefined): string {
  const listed = (name: string) => (/^[\w ]+$/.test(name) ? name : quoteIdentifier(name))
  const partitionBy = partition === undefined ? index.partitionBy : listed(partition)
  const filterBy = index.filterBy.filter((sql) => partition === undefined || columnName(sql) !== partition)
  const include = [...index.include, ...added].filter((name) => name !== partition).map(listed)
  const flag = (name: string, value: string | null) => (value ? [name, value] : [])
  const create = shellCommand(
    'acornctl index create',
    partition === undefined ? deriveName(index.name, 'include') : deriveName(index.name, 'by', partition),
    ...['--table', formatName(tableOf(index))],
    ...(index.column === null ? ['--expression', index.key] : ['--column', index.column]),
    ...['--metric', index.metric ?? 'l2'],
    ...flag('--partition-by', partitionBy),
    ...flag('--filter-by', filterBy.join(',')),
    ...flag('--include', include.join(',')),
    ...Object.entries(index.options).flatMap(([name, value]) => [`--${name.replaceAll('_', '-')}`, value]),
    ...flag('--where', index.predicate),
    ...flag('--tablespace', index.tablespace),
  )
  return `${create} && ${shellCommand('acornctl index drop', formatName(index))}`
}
