import type { Bench } from '../bench.js'
import { log } from '../log.js'
import type { DataSet } from '../workload/data-set.js'
import { recollect, store } from './memory.js'
import type { Plan, Settings } from './session.js'
import { runWatched, type Usage } from './usage.js'

export interface IndexSpec {
  /** Follows the table's name in the index's. */
  suffix: string
  method: 'acorn' | 'hnsw'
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

export const indexName = ({ table }: DataSet, { suffix }: IndexSpec) => `${table}_${suffix}`

function definition(set: DataSet, name: string, { method, include, options = {}, where }: IndexSpec): string {
  const parameters = Object.entries(options).map(([option, value]) => `${option} = ${value}`)
  return [
    `CREATE INDEX ${name} ON ${set.table} USING ${method} (embedding vector_${set.metric}_ops)`,
    include ? ` INCLUDE (${set.columns.map((column) => column.name).join(', ')})` : '',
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
  const sql = definition(set, index, spec)
  const memory = spec.memory ?? AMPLE_MEMORY
  const isAcorn = spec.method === 'acorn'
  const library = isAcorn ? await bench.installAcorn() : 'pgvector'
  const kept = await recollect<{ library: string; build: Build }>(session, index, [sql, memory])
  const forced = options.rebuild?.includes(isAcorn ? 'acorn' : 'pgvector') && !bench.built.has(index)
  if (kept && !forced && (kept.library === library || options.keepIndexes)) {
    return { table: set.table, index, build: kept.build }
  }

  log(`Building ${index}`)
  await session.set()
  await session.rows(`DROP INDEX IF EXISTS ${index}`)
  await session.rows('SELECT pg_prewarm($1)', [set.table])
  const usage = await runWatched(session, sql, { maintenance_work_mem: memory })
  const describe = 'SELECT to_json(info) FROM acorn_index_info($1) info'
  const info = isAcorn ? await session.value<Build['info']>(describe, [index]) : undefined
  const build = { ...usage, bytes: await session.bytes(index), info }
  await store(session, index, [sql, memory], { library, build })
  bench.built.add(index)
  log(`Built ${index} in ${usage.seconds.toFixed(1)} s, ${(build.bytes / 1e6).toFixed(0)} MB`)
  return { table: set.table, index, build }
}
