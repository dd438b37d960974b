import { AcornError } from '../error.js'
import { MAX_EF_SEARCH } from '../query/search-settings.js'
import type { VectorInput } from '../query/vector.js'
import { type IndexSummary, physicalIndexes } from '../schema/catalog/indexes.js'
import { refuseSharded } from '../schema/catalog/relations.js'
import { indexInfo } from '../schema/examine.js'
import { formatName, quoteName } from '../sql/names.js'
import { type Db, runOne } from '../sql/run.js'
import { shellCommand } from '../text/shell.js'
import { type Advice, advise, type FilterCurve, type Point } from './advice.js'
import { columnsToInclude } from './include.js'
import { onOneSnapshot } from './recall.js'
import { conjunction, type SearchTarget } from './target.js'
import { type SampleQuery, sampleQueries, Trial } from './trial.js'

export interface TuneOptions {
  /** SQL. The empty string is no filter. */
  filters: readonly string[]
  limit: number
  /** The recall to reach. */
  recall: number
  /** Query vectors, or how many to take from the table. */
  queries: number | readonly VectorInput[]
  signal?: AbortSignal
  onProgress?: (step: string, done: number, total: number) => void
}

export interface Tuning {
  table: string
  index: string
  limit: number
  targetRecall: number
  queries: number
  filters: FilterCurve[]
  advice: Advice
}

/** The grid has at least this many fixed beam widths, and at most the second number. */
const GRID_POINTS = [4, 10] as const

/** Measures recall against latency for each filter, over a doubling `ef_search`. */
export async function tune(db: Db, target: SearchTarget, options: TuneOptions): Promise<Tuning> {
  const { table, index } = target
  await refuseSharded(db, table, 'Run tune with the URL of one shard.')
  if (!index) {
    throw new AcornError(`table "${table.name}" has no acorn index on ${target.key} for ${target.metric}`, {
      hint: `Create one with: ${shellCommand('acornctl index create --table', formatName(table), '--metric', target.metric)}`,
    })
  }
  const queries =
    typeof options.queries === 'number'
      ? await sampleQueries(db, target, options.queries)
      : options.queries.map((vector) => ({ vector }))

  // Counting first also finds a mistake in the last filter before the first has taken minutes.
  const counts = await onOneSnapshot(db, (trx) => countMatches(trx, target, options.filters))
  const filters: FilterCurve[] = []
  for (const [place, where] of options.filters.entries()) {
    const curve = await onOneSnapshot(db, (trx) => measureCurve(trx, target, queries, where, options))
    const include = await columnsToInclude(db, target, where, queries[0]!.vector)
    filters.push({
      where,
      ...counts[place]!,
      ...curve,
      include: include.filter((name) => !index.include.includes(name)),
    })
  }
  return {
    table: formatName(table),
    index: formatName(index),
    limit: options.limit,
    targetRecall: options.recall,
    queries: queries.length,
    filters,
    advice: advise(filters, { index, gamma: await currentGamma(db, index), recall: options.recall }),
  }
}

async function countMatches(db: Db, { table, predicate }: SearchTarget, filters: readonly string[]) {
  const counts = filters.map((where) => `count(*) FILTER (WHERE ${conjunction([where])})`)
  const { all, each } = await runOne<{ all: number; each: number[] }>(
    db,
    `SELECT count(*)::float8 AS all, ARRAY[${counts.join(', ')}]::float8[] AS each
     FROM ${quoteName(table)} WHERE ${conjunction([predicate])} AND $1`,
    // A parameter makes pg use the extended protocol, which takes one statement only.
    [true],
  )
  return each.map((matches) => ({ matches, selectivity: matches / Math.max(all, 1) }))
}

async function measureCurve(
  db: Db,
  target: SearchTarget,
  queries: readonly SampleQuery[],
  where: string,
  { limit, recall, signal, onProgress }: TuneOptions,
): Promise<Pick<FilterCurve, 'exactMs' | 'usesIndex' | 'points'>> {
  let step = 'exact search'
  const onSearch = (done: number, total: number) => onProgress?.(`${where || 'no filter'}: ${step}`, done, total)
  const trial = await Trial.prepare(db, target, queries, { where, limit, signal, onSearch })
  const points: Point[] = []
  const measure = async (efSearch: number) => {
    step = `ef_search ${efSearch}`
    const { plan, ...measured } = await trial.measure({ efSearch })
    points.push({ efSearch, ...measured })
    return { ...measured, usesIndex: plan.usesIndex }
  }

  const { usesIndex } = await measure(0)
  for (let efSearch = Math.max(limit, 10); usesIndex && efSearch <= MAX_EF_SEARCH; efSearch *= 2) {
    const point = await measure(efSearch)
    const fixed = points.length - 1
    if (fixed >= GRID_POINTS[1] || (fixed >= GRID_POINTS[0] && point.recall >= Math.max(recall, 0.995))) break
  }
  return { exactMs: trial.exactMs, usesIndex, points }
}

/** Null when the index has the default and the role may not ask what that is. */
async function currentGamma(db: Db, index: IndexSummary): Promise<number | null> {
  const [part] = await physicalIndexes(db, index)
  const info = part && (await indexInfo(db, part).catch(() => undefined))
  return info?.gamma ?? (Number(index.options.gamma) || null)
}
