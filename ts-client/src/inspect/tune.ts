import { AcornError } from '../error.js'
import { MAX_EF_SEARCH, MIN_RECALL, type SearchOptions } from '../query/search-settings.js'
import type { VectorInput } from '../query/vector.js'
import { type IndexSummary, physicalIndexes } from '../schema/catalog/indexes.js'
import { refuseSharded } from '../schema/catalog/relations.js'
import { indexInfo } from '../schema/examine.js'
import { formatName, quoteName } from '../sql/names.js'
import { type Db, run, runOne } from '../sql/run.js'
import { shellCommand } from '../text/shell.js'
import { type Advice, advise, type FilterCurve, type Point, type RecallPoint } from './advice.js'
import { columnsToInclude } from './include.js'
import { choosePartition } from './partition.js'
import { onOneSnapshot } from './recall.js'
import { conjunction, type SearchTarget } from './target.js'
import { type SampleQuery, sampleQueries, Trial } from './trial.js'

export interface TuneOptions {
  /** SQL. The empty string is no filter. */
  filters: readonly string[]
  limit: number
  /** Only rows nearer than this. */
  maxDistance?: number
  /** `acorn.exact_threshold` for the curves. */
  exactThreshold?: boolean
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

/** The values of `acorn.recall` to try, beside the target itself. Each allows about half the misses of the one before. */
const RECALL_SETTINGS = [0.8, 0.9, 0.95, 0.98, 0.99, 0.995, 1]

/** Measures recall against latency for each filter, over rising `acorn.recall` and a doubling `ef_search`. */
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
    filters.push({ where, ...counts[place]!, ...curve, include })
  }
  const partition = index.partitionBy === null ? await choosePartition(db, target, options.filters) : undefined
  return {
    table: formatName(table),
    index: formatName(index),
    limit: options.limit,
    targetRecall: options.recall,
    queries: queries.length,
    filters,
    advice: advise(filters, { index, gamma: await currentGamma(db, index), recall: options.recall, partition }),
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
  { limit, maxDistance, exactThreshold, recall, signal, onProgress }: TuneOptions,
): Promise<Omit<FilterCurve, 'where' | 'matches' | 'selectivity' | 'include'>> {
  let step = 'exact search'
  const onSearch = (done: number, total: number) => onProgress?.(`${where || 'no filter'}: ${step}`, done, total)
  const trial = await Trial.prepare(db, target, queries, { where, limit, maxDistance, signal, onSearch })
  let usesIndex = false
  const measure = async (label: string, settings: SearchOptions) => {
    step = label
    const { plan, ...measured } = await trial.measure({ efSearch: 0, exactThreshold, ...settings })
    usesIndex ||= plan.usesIndex
    return measured
  }

  const points: Point[] = [{ efSearch: 0, ...(await measure('default', {})) }]
  const tunable = usesIndex && (await hasRecallSetting(db))
  const recallPoints: RecallPoint[] = []
  const settings = [...new Set([...RECALL_SETTINGS, Math.max(recall, MIN_RECALL)])].sort((a, b) => a - b)
  for (const setting of tunable ? settings : []) {
    const point = { setting, ...(await measure(`recall ${setting}`, { recall: setting })) }
    recallPoints.push(point)
    if (setting >= recall && point.recall - point.recallError >= recall) break
  }
  const approximateThreshold =
    tunable && maxDistance !== undefined && exactThreshold === undefined
      ? await measure('exact_threshold off', { exactThreshold: false })
      : undefined
  for (let efSearch = Math.max(limit, 10); usesIndex && efSearch <= MAX_EF_SEARCH; efSearch *= 2) {
    const point = { efSearch, ...(await measure(`ef_search ${efSearch}`, { efSearch })) }
    points.push(point)
    const fixed = points.length - 1
    if (fixed >= GRID_POINTS[1] || (fixed >= GRID_POINTS[0] && point.recall >= Math.max(recall, 0.995))) break
  }
  return { exactMs: trial.exactMs, usesIndex, points, recallPoints, approximateThreshold }
}

/** A server with the library of 0.1 has not. `db` must have loaded the library. */
async function hasRecallSetting(db: Db): Promise<boolean> {
  return (await run(db, "SELECT FROM pg_settings WHERE name = 'acorn.recall'")).length > 0
}

/** Null when the index has the default and the role may not ask what that is. */
async function currentGamma(db: Db, index: IndexSummary): Promise<number | null> {
  const [part] = await physicalIndexes(db, index)
  const info = part && (await indexInfo(db, part).catch(() => undefined))
  return info?.gamma ?? (Number(index.options.gamma) || null)
}
