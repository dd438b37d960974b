import { shuffled, uniform } from '../../test/data/random.js'
import type { Passage } from '../data/passages.js'

export const TENANTS = 2000
/** Gives the largest of 2,000 tenants a tenth of the rows. */
const ZIPF_EXPONENT = 0.95
/** The share of documents that go to a tenant of their own source. */
const LOYALTY = 0.8
const STREAM = { order: 30, loyal: 31, place: 32 }

/** How many rows have each value. */
export function tally<Value>(values: Value[]): Map<Value, number> {
  const counts = new Map<Value, number>()
  for (const value of values) counts.set(value, (counts.get(value) ?? 0) + 1)
  return counts
}

/** The `count` values whose number of rows is nearest to `rows`, nearest first. */
export function nearestInSize<Value>(sizes: Map<Value, number>, rows: number, count: number): Value[] {
  const miss = ([, size]: [Value, number]) => Math.abs(Math.log(size / rows))
  const nearest = [...sizes].sort((a, b) => miss(a) - miss(b)).slice(0, count)
  return nearest.map(([value]) => value)
}

/** Lays parts of these sizes end to end over [0, 1), and gives where each starts and how wide it is. */
function layOut<Key>(sizes: [Key, number][]): Map<Key, { start: number; width: number }> {
  const total = sizes.reduce((sum, [, size]) => sum + size, 0)
  let start = 0
  return new Map(
    sizes.map(([key, size]) => {
      start += size / total
      return [key, { start: start - size / total, width: size / total }]
    }),
  )
}

/**
 * The tenant of each row; tenant 0 is the largest. Sources and tenants each divide one line between them. A document
 * falls on it at random, most often within its source's part, and belongs to the tenant that holds the spot.
 */
export function assignTenants(rows: Passage[]): number[] {
  const sources = layOut([...tally(rows.map(({ source }) => source))])
  const tenants = [...layOut(shuffled(TENANTS, STREAM.order).map((rank) => [rank, (rank + 1) ** -ZIPF_EXPONENT]))]
  const owners = new Map<number, number>()
  for (const { source, document } of rows) {
    if (owners.has(document)) continue
    const { start, width } = uniform(STREAM.loyal, document) < LOYALTY ? sources.get(source)! : { start: 0, width: 1 }
    const spot = start + width * uniform(STREAM.place, document)
    owners.set(document, (tenants.findLast(([, part]) => part.start <= spot) ?? tenants[0]!)[0])
  }
  return rows.map(({ document }) => owners.get(document)!)
}
