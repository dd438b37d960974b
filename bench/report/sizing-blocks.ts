import type { Results } from '../results.js'
import { type Block, count, decimal, describeSet, table } from './format.js'

/** What one row costs. */
export interface UnitCosts {
  indexBytes: number
  heapBytes: number
  buildSeconds: number
}

const SHARD = { memoryBytes: 256 * 2 ** 30, cachedShare: 0.75, maxRows: 100e6 }
const PROJECTED_ROWS = [25e6, 1e9]
const PROJECTED_SETS = ['sift', 'packages', 'wide']

function measured(results: Results) {
  return results.all('search').map((run) => ({
    run,
    indexBytes: run.builds.included.bytes / run.rows,
    heapBytes: run.heapBytes / run.rows,
    buildSeconds: run.builds.included.seconds / run.rows,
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
  const rows = measured(results).map(({ run, indexBytes, heapBytes, buildSeconds }) => [
    describeSet(run),
    count(indexBytes),
    ...parts.map((part) => count(Number(run.builds.included.info?.[part]) / run.rows)),
    count(heapBytes),
    `${decimal(1e6 * buildSeconds)} µs on ${run.cores} cores`,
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
      return [count(total), count(costs.run.set.dimensions), ...sizes, ...shard]
    }),
  )
  return [
    `A shard has at most ${gibibytes(SHARD.memoryBytes)} of memory, ${100 * SHARD.cachedShare}% of it for the table and ` +
      `the index, and at most ${count(SHARD.maxRows)} rows. Build time grows as rows to the power ` +
      `${exponent.toFixed(2)}, on ${sets[0]!.run.cores} cores a shard.`,
    table(['Rows', 'Dimensions', 'Index', 'Table', 'Shards', 'Memory a shard', 'Build time'], rows),
  ].join('\n\n')
}
