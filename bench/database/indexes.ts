import { availableParallelism } from 'node:os'
import type { Bench } from '../bench.js'
import { log } from '../log.js'
import type { DataSet } from '../workload/data-set.js'
import { recollect, store } from './memory.js'
import type { Plan, Settings } from './session.js'
import { prewarm } from './tables.js'
import { runWatched, type Usage } from './usage.js'

export interface IndexSpec {
  /** Follows the table's name in the index's. */
  suffix: string
  method: 'acorn' | 'hnsw' | 'vchordrq'
  /** Built and searched by the baseline's library. */
  baseline?: boolean
  /** The column before the vector. */
  partition?: string
  /** Puts every filter column in INCLUDE. */
  include?: boolean
  options?: Settings
  where?: string
  /** `maintenance_work_mem`, if not ample. */
  memory?: string
}

export interface Build extends Usage {
  bytes: number
  /** The row of `acorn_index_info`. */
  info?: Record<string, number | string>
}

export interface Index extends Plan {
  index: string
  build: Build
}

export const AMPLE_MEMORY = '4GB'
export const HNSW: IndexSpec = { suffix: 'hnsw', method: 'hnsw' }
export const ACORN: IndexSpec = { suffix: 'acorn', method: 'acorn', include: true }
export const ACORN_PLAIN: IndexSpec = { suffix: 'acorn_plain', method: 'acorn' }

export const BASELINE: IndexSpec = { ...ACORN, suffix: 'baseline', baseline: true }

export function partitioned(column: string, spec = ACORN): IndexSpec {
  return { ...spec, suffix: `${spec.suffix}_by_${column}`, partition: column }
}

/** 2,000 lists for 500,000 rows. */
export const vectorChordLists = (rows: number) => Math.ceil(rows / 250)

export function vectorChordSpec({ rows, metric }: DataSet): IndexSpec {
  const lines = [
    'residual_quantization = true',
    '[build.internal]',
    `lists = [${vectorChordLists(rows)}]`,
    `spherical_centroids = ${metric === 'cosine'}`,
    `build_threads = ${availableParallelism()}`,
    'kmeans_algorithm.hierarchical = {}',
  ]
  return { suffix: 'vchord', method: 'vchordrq', options: { options: `$$${lines.join('\n')}$$` } }
}

export const SYSTEMS = ['acorn', 'baseline', 'pgvector', 'vectorchord'] as const
export type System = (typeof SYSTEMS)[number]
export type BySystem<Value> = { acorn: Value } & { [Other in Exclude<System, 'acorn'>]?: Value }

export function specOf(system: System, set: DataSet): IndexSpec {
  return { acorn: ACORN, baseline: BASELINE, pgvector: HNSW, vectorchord: vectorChordSpec(set) }[system]
}

function systemOf({ method, baseline }: IndexSpec): System {
  return baseline ? 'baseline' : ({ acorn: 'acorn', hnsw: 'pgvector', vchordrq: 'vectorchord' } as const)[method]
}

export const indexName = ({ table }: DataSet, { suffix }: IndexSpec) => `${table}_${suffix}`

function definition(
  set: DataSet,
  name: string,
  { method, partition, include, options = {}, where }: IndexSpec,
): string {
  const keys = `${partition ? `${partition}, ` : ''}embedding vector_${set.metric}_ops`
  const included = set.columns.map((column) => column.name).filter((column) => column !== partition)
  const parameters = Object.entries(options).map(([option, value]) => `${option} = ${value}`)
  return [
    `CREATE INDEX ${name} ON ${set.table} USING ${method} (${keys})`,
    include ? ` INCLUDE (${included.join(', ')})` : '',
    parameters.length > 0 ? ` WITH (${parameters.join(', ')})` : '',
    where ? ` WHERE ${where}` : '',
  ].join('')
}

/**
 * Builds the index, or returns the one that an earlier run built, with the record of that build.
 * An acorn index is built again when the library has changed.
 */
export async function ensureIndex(bench: Bench, set: DataSet, spec: IndexSpec): Promise<Index> {
  const { session, options } = bench
  const index = indexName(set, spec)
  const plan = { table: set.table, index, ...(spec.baseline && { baseline: true }) }
  const sql = definition(set, index, spec)
  const memory = spec.memory ?? AMPLE_MEMORY
  const system = systemOf(spec)
  const library = await bench.install(system)
  const kept = await recollect<{ library: string; build: Build }>(session, index, [sql, memory])
  const forced = options.rebuild?.includes(system) && !bench.built.has(index)
  if (kept && !forced && (kept.library === library || (options.keepIndexes && system === 'acorn'))) {
    return { ...plan, build: kept.build }
  }

  log(`Building ${index}`)
  const builder = await bench.use({ table: set.table, baseline: spec.baseline })
  await session.rows(`DROP INDEX IF EXISTS ${index}`)
  await prewarm(session, set.table, [], { checkpoint: false })
  const usage = await runWatched(builder, sql, { maintenance_work_mem: memory })
  // Its build records that the table has no rows, which would mislead the planner for every system.
  if (system === 'vectorchord') await session.rows(`ANALYZE ${set.table}`)
  const describe = 'SELECT to_json(info) FROM acorn_index_info($1) info'
  const info = system === 'acorn' ? await session.value<Build['info']>(describe, [index]) : undefined
  const build = { ...usage, bytes: await session.bytes(index), info }
  await store(session, index, [sql, memory], { library, build })
  bench.built.add(index)
  const spent = `${usage.seconds.toFixed(1)} s (${usage.cpuSeconds.toFixed(1)} s of CPU)`
  log(`Built ${index} in ${spent}, ${(build.bytes / 1e6).toFixed(0)} MB`)
  return { ...plan, build }
}
