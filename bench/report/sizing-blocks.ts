import { wasContended } from '../database/usage.js'
import type { Results } from '../results.js'
import { buildsOf } from './application-blocks.js'
import { type Block, count, decimal, describeSet, rough, table } from './format.js'

/** What one row costs. */
export interface UnitCosts {
  indexBytes: number
  heapBytes: number
  buildSeconds: number
}

const SHARD = { memoryBytes: 256 * 2 ** 30, cachedShare: 0.75, maxRows: 100e6 }
const PROJECTED_ROWS = [25e6, 1e9]
const PROJECTED_SETS = ['sift', 'passages', 'wide']

/** One entry for each set, from the latest run that built its index. */
function measured(results: Results) {
  const builds = [
    ...results.all('application').map((run) => ({ run, build: buildsOf(results, run).acorn })),
    ...results.all('defaults').map((run) => ({ run, build: run.builds.acorn })),
    ...results.all('search').map((run) => ({ run, build: run.builds.included })),
  ]
  return builds
    .filter(({ run }) => !builds.some((other) => other.run.set.name === run.set.name && other.run.date > run.date))
    .map(({ run, build }) => ({
      run,
      build,
      indexBytes: build.bytes / run.rows,
      heapBytes: run.heapBytes / run.rows,
      // A build that shared the machine is charged its CPU time, spread over the cores.
      buildSeconds: (wasContended(build) ? build.cpuSeconds / run.cores : build.seconds) / run.rows,
    }))
}

/** The power of the row count that build time follows over the two largest measured tables; at least 1. */
function buildExponent(results: Results): number | undefined {
  const [smaller, larger] = results.find('growth')?.steps.slice(-2) ?? []
  if (!smaller || !larger) return undefined
  return Math.max(1, Math.log(larger.build.seconds / smaller.build.seconds) / Math.log(larger.rows / smaller.rows))
}

/** Shards that each hold their index and table in memory, built at the same time. */
export function project(costs: UnitCosts, measuredRows: number, exponent: number, rows: number) {
  const bytes = rows * (costs.indexBytes + costs.heapBytes)
  const shards = Math.ceil(Math.max(bytes / (SHARD.memoryBytes * SHARD.cachedShare), rows / SHARD.maxRows))
  return {
    shards,
    memoryPerShard: bytes / shards / SHARD.cachedShare,
    buildSeconds: costs.buildSeconds * measuredRows * (rows / shards / measuredRows) ** exponent,
  }
}

export const sizingMeasured: Block = (results) => {
  const parts = ['code_bytes', 'neighbor_bytes', 'column_bytes']
  const rows = measured(results).map(({ run, build, indexBytes, heapBytes, buildSeconds }) => [
    describeSet(run),
    count(indexBytes),
    ...parts.map((part) => count(Number(build.info?.[part]) / run.rows)),
    count(heapBytes),
    `${rough(1e6 * buildSeconds)} µs on ${run.cores} cores`,
  ])
  const header = ['For each row', 'Index bytes', 'Of which codes', 'Lists', 'INCLUDE columns', 'Table bytes', 'Build']
  return rows.length > 0 ? table(header, rows) : undefined
}

export const sizingProjection: Block = (results) => {
  const exponent = buildExponent(results)
  const sets = measured(results).filter(({ run }) => PROJECTED_SETS.includes(run.set.name))
  if (exponent === undefined || sets.length === 0) return undefined
  const gibibytes = (bytes: number) => `${decimal(bytes / 2 ** 30)} GiB`
  const rows = PROJECTED_ROWS.flatMap((total) =>
    sets.map((costs) => {
      const { shards, memoryPerShard, buildSeconds } = project(costs, costs.run.rows, exponent, total)
      const sizes = [costs.indexBytes, costs.heapBytes].map((bytes) => gibibytes(total * bytes))
      const shard = [shards, gibibytes(memoryPerShard), `${(buildSeconds / 3600).toFixed(1)} h`]
      return [count(total), describeSet(costs.run), ...sizes, ...shard]
    }),
  )
  return [
    `A shard has at most ${gibibytes(SHARD.memoryBytes)} of memory, ${100 * SHARD.cachedShare}% of it for the table and ` +
      `the index, and at most ${count(SHARD.maxRows)} rows. Build time grows as rows to the power ` +
      `${exponent.toFixed(2)}, on ${sets[0]!.run.cores} cores a shard.`,
    table(['Rows', 'Projected from', 'Index', 'Table', 'Shards', 'Memory a shard', 'Build time'], rows),
  ].join('\n\n')
}
