import { formatTable } from '../../ts-client/src/cli/table.js'
import type { Bench } from '../bench.js'
import { ACORN, ACORN_PLAIN, ensureIndex, HNSW, type Index, indexName, partitioned } from '../database/indexes.js'
import { type Settings, withSettings } from '../database/session.js'
import { prewarm } from '../database/tables.js'
import { type Explained, measureAcorn, tuneAcorn, withEf } from '../measure/acorn.js'
import { geometricMean, type Measurement } from '../measure/measure.js'
import { lastPgvector, measurePgvector } from '../measure/pgvector.js'
import { type DataSet, filtersNamed } from '../workload/data-set.js'
import { prepareSet } from './prepare.js'

export interface TryOptions {
  /** No INCLUDE columns. */
  plain?: boolean
  /** Times pgvector now. Otherwise its last figures are shown. */
  pgvector?: boolean
  /** The column before the vector. */
  partitionBy?: string
  limit?: number
  with?: Settings
  set?: Settings
  /** Runs these values of `acorn.ef_search`, 0 for the default, and searches for no best one. */
  ef?: number[]
}

const HEADER = 'filter,at,recall,<0.8,full,ms,cpu ms,plan ms,exec ms,ef,distances,checks,fetches,pages,strategy'.split(
  ',',
)

const timing = (run: Measurement) => [
  run.recall.toFixed(3),
  run.poorShare.toFixed(3),
  ...[run.fullCount, run.ms, run.cpuMs].map(fixed),
]
const fixed = (value: number) => value.toFixed(2)

function cells(run: Explained): string[] {
  const counts = [run.ef, run.distances, run.checks, run.fetches, run.pages].map((count) => count.toFixed(0))
  return [...timing(run), fixed(run.planningMs), fixed(run.executionMs), ...counts, run.strategy]
}

function describeBuild({ index, build: { seconds, cpuSeconds, bytes, peakBytes, info } }: Index): string[] {
  const sizes = `${(bytes / 1e6).toFixed(0)} MB, peak memory ${(peakBytes / 1e6).toFixed(0)} MB`
  return [
    `${index}: built in ${seconds.toFixed(1)} s (${cpuSeconds.toFixed(1)} s of CPU), ${sizes}`,
    JSON.stringify(info),
  ]
}

/** For work on the extension: one acorn index, each filter at default settings and at recall 0.95. Saves nothing. */
export async function tryIndex(bench: Bench, set: DataSet, options: TryOptions): Promise<string> {
  const { filters } = bench.options
  const workloads = await prepareSet(bench, set, filters && filtersNamed(set, filters), options.limit)
  const hnsw = options.pgvector ? await ensureIndex(bench, set, HNSW) : undefined
  const usual = options.plain ? ACORN_PLAIN : ACORN
  const spec = options.partitionBy ? partitioned(options.partitionBy, usual) : usual
  const index = await ensureIndex(bench, set, options.with ? { ...spec, suffix: 'trial', options: options.with } : spec)
  await prewarm(bench.session, set.table, hnsw ? [hnsw.index, index.index] : [index.index], { checkpoint: false })
  const plan = withSettings(index, options.set ?? {})

  const rows: string[][] = []
  const gains: { ms: number; cpuMs: number }[] = []
  for (const workload of workloads) {
    const { name } = workload.filter
    for (const ef of options.ef ?? []) {
      rows.push([name, ef ? `ef ${ef}` : 'default', ...cells(await measureAcorn(bench, withEf(plan, ef), workload))])
    }
    const tuned = options.ef ? undefined : await tuneAcorn(bench, plan, workload)
    if (tuned) rows.push([name, 'default', ...cells(tuned.default)], ['', 'best', ...cells(tuned.best)])
    const rival = await (hnsw
      ? measurePgvector(bench, hnsw, workload)
      : lastPgvector(bench, indexName(set, HNSW), workload))
    if (!rival) continue
    const gain = tuned && { ms: rival.ms / tuned.best.ms, cpuMs: rival.cpuMs / tuned.best.cpuMs }
    const verdict = gain ? `: gain ${gain.ms.toFixed(1)}, by CPU time ${gain.cpuMs.toFixed(1)}` : ''
    rows.push(['', 'pgvector', ...timing(rival), ...Array(7).fill(''), rival.choice + verdict])
    if (gain && set.headline.includes(name)) gains.push(gain)
  }
  await bench.session.use(index)

  const meanGain = (clock: 'ms' | 'cpuMs') => geometricMean(gains.map((gain) => gain[clock])).toFixed(1)
  const summary = `Mean gain on ${gains.length} headline filters: ${meanGain('ms')}, by CPU time ${meanGain('cpuMs')}`
  return [...describeBuild(index), formatTable(HEADER, rows), ...(gains.length > 0 ? [summary] : [])].join('\n')
}
