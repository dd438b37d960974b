import type { IndexSummary } from '../schema/catalog/indexes.js'
import { deriveName, formatName } from '../sql/names.js'
import { shellCommand } from '../text/shell.js'
import type { Measurement } from './trial.js'

export interface Point extends Omit<Measurement, 'plan'> {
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
  /** Columns that the filter could read from the index, if it included them. */
  include: string[]
}

export interface Recommendation {
  reason: string
  /** Absent when nothing should change. */
  command?: string
}

export interface Advice {
  /** One for each filter. The value is null when no beam width reached the target. */
  efSearch: (Recommendation & { where: string; value: number | null })[]
  gamma: Recommendation & { value: number | null }
  include: Recommendation & { columns: string[] }
}

/** A fixed width does not follow the data as it grows, so it has to beat the default clearly. */
const WORTH_FIXING = 1.5

/** Below this selectivity a search reads no neighbor lists, so their size makes no difference. */
const WALKABLE = 0.07

export function advise(
  curves: readonly FilterCurve[],
  current: { index: IndexSummary; gamma: number | null; recall: number },
): Advice {
  return {
    efSearch: curves.map((curve) => ({ where: curve.where, ...adviseEfSearch(curve, current.recall) })),
    gamma: adviseGamma(curves, current.index, current.gamma, current.recall),
    include: adviseInclude(curves, current.index),
  }
}

function adviseEfSearch({ points, usesIndex }: FilterCurve, target: number) {
  const [automatic, ...fixed] = points as [Point, ...Point[]]
  if (!usesIndex)
    return { value: 0, reason: `PostgreSQL answers this by ${automatic.strategy}, which has no ef_search` }
  // One standard error of margin: the narrowest passing width of a sample is often a lucky one.
  const best = fixed.find(({ recall, recallError }) => recall - recallError >= target)
  const reached = automatic.recall >= target
  // A gain in time with none in work is noise.
  const faster =
    best &&
    best.medianMs * WORTH_FIXING <= automatic.medianMs &&
    best.distanceComputations < automatic.distanceComputations
  if (reached && !faster) {
    return { value: 0, reason: `keep the default, which reaches recall ${automatic.recall.toFixed(3)}` }
  }
  if (!best) return { value: null, reason: `no width up to ${fixed.at(-1)?.efSearch} reaches recall ${target}` }
  const gain = reached
    ? `${(automatic.medianMs / best.medianMs).toFixed(1)} times as fast as the default`
    : `where the default gives ${automatic.recall.toFixed(3)}`
  return {
    value: best.efSearch,
    reason: `${best.efSearch} reaches recall ${best.recall.toFixed(3)}, ${gain}`,
    command: `SET LOCAL acorn.ef_search = ${best.efSearch}`,
  }
}

/** The paper's rule: a filter's subgraph stays navigable down to a selectivity of 1/gamma. */
function adviseGamma(curves: readonly FilterCurve[], index: IndexSummary, gamma: number | null, target: number) {
  if (gamma === null) return { value: null, reason: 'this role may not call acorn_index_info to read it' }
  const strained = curves.filter(({ selectivity, points: [automatic] }) => {
    const walked = automatic!.strategy.includes('graph')
    return walked && selectivity >= WALKABLE && selectivity < 1 / gamma && automatic!.recall < target
  })
  const narrowest = Math.min(...strained.map(({ selectivity }) => selectivity))
  const value = Math.ceil(1 / narrowest)
  if (value <= gamma) return { value: gamma, reason: `keep ${gamma}: a larger one would help none of these filters` }
  return {
    value,
    reason: `raise it to ${value}: the walk misses the target on a filter that fewer than 1 in ${gamma} rows match`,
    command: shellCommand('acornctl index rebuild', formatName(index), '--gamma', String(value)),
  }
}

function adviseInclude(curves: readonly FilterCurve[], index: IndexSummary) {
  const columns = [...new Set(curves.flatMap((curve) => curve.include))]
  if (columns.length === 0) return { columns, reason: 'no further column would help these filters' }
  const quoted = [...index.include, ...columns].map((name) =>
    /[,"]/.test(name) ? `"${name.replaceAll('"', '""')}"` : name,
  )
  const create = shellCommand(
    'acornctl index create',
    deriveName(index.name, 'include'),
    ...['--table', formatName({ schema: index.schema, name: index.table })],
    ...(index.column === null ? ['--expression', index.key] : ['--column', index.column]),
    ...['--metric', index.metric ?? 'l2', '--include', quoted.join(',')],
    ...Object.entries(index.options).flatMap(([name, value]) => [`--${name.replaceAll('_', '-')}`, value]),
    ...(index.predicate === null ? [] : ['--where', index.predicate]),
    ...(index.tablespace === null ? [] : ['--tablespace', index.tablespace]),
  )
  return {
    columns,
    reason: `add ${columns.join(', ')}, so that these filters run inside the index`,
    command: `${create} && ${shellCommand('acornctl index drop', formatName(index))}`,
  }
}
