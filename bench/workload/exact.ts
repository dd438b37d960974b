import { type Matrix, vectorAt } from '../data/vecs.js'
import type { Metric } from './data-set.js'
import { euclidean, squaredDistance } from './distance.js'

export interface Truth {
  /** How many rows the query must return. */
  count: number
  /** The nearest rows, nearest first, and any that tie with the last of them. */
  ids: number[]
}

/** Distances this close are a tie: the server computes them in single precision. */
export const TIE = { relative: 1e-6, absolute: 1e-9 }
const withTies = (distance: number) => distance * (1 + TIE.relative) + TIE.absolute

class Nearest {
  bound = Number.POSITIVE_INFINITY
  private found: { id: number; distance: number }[] = []
  private capacity: number

  constructor(private readonly limit: number) {
    this.capacity = 2 * limit
  }

  offer(id: number, distance: number): void {
    if (distance <= this.bound && this.found.push({ id, distance }) > this.capacity) this.prune()
  }

  truth(): Truth {
    this.prune()
    return { count: Math.min(this.limit, this.found.length), ids: this.found.map(({ id }) => id) }
  }

  private prune(): void {
    const last = this.found.sort((a, b) => a.distance - b.distance)[this.limit - 1]
    if (!last) return
    this.bound = withTies(last.distance)
    this.found = this.found.filter(({ distance }) => distance <= this.bound)
    this.capacity = 2 * this.found.length
  }
}

/** Compares every query with every row of `ids`, in double precision and outside the server. */
export function exactSearch(
  base: Matrix,
  ids: Iterable<number>,
  queries: Float32Array[],
  metric: Metric,
  limit: number,
): Truth[] {
  const searches = queries.map((query) => ({ query: euclidean(query, metric), nearest: new Nearest(limit) }))
  const scratch = new Float32Array(base.dimensions)
  for (const id of ids) {
    const row = euclidean(vectorAt(base, id), metric, scratch)
    for (const { query, nearest } of searches) nearest.offer(id, squaredDistance(query, row, nearest.bound))
  }
  return searches.map(({ nearest }) => nearest.truth())
}

/** The share of the true rows that `returned` holds. A repeated row counts once. */
export function recallOf(returned: number[], truth: Truth): number {
  if (truth.count === 0) return returned.length === 0 ? 1 : 0
  const ids = new Set(returned)
  return Math.min(truth.ids.filter((id) => ids.has(id)).length / truth.count, 1)
}
