import { sequence } from '../../test/data/random.js'
import { type Matrix, vectorAt } from '../data/vecs.js'
import type { Metric } from './data-set.js'
import { euclidean, squaredDistance } from './distance.js'

/** As many as there are labels, so that a correlated filter is about as selective as 1 of 12. */
const CLUSTERS = 12
const ROUNDS = 8
export const CLUSTER_SAMPLE = 4000

export interface Clusters {
  nearest(vector: Float32Array): number
  farthest(vector: Float32Array): number
}

function nearestOf(centres: Float32Array[], point: Float32Array): number {
  let nearest = 0
  let least = Number.POSITIVE_INFINITY
  for (let n = 0; n < centres.length; n++) {
    const distance = squaredDistance(centres[n]!, point, least)
    if (distance >= least) continue
    nearest = n
    least = distance
  }
  return nearest
}

function farthestOf(centres: Float32Array[], point: Float32Array): number {
  const distances = centres.map((centre) => squaredDistance(centre, point))
  return distances.indexOf(Math.max(...distances))
}

function mean(points: Float32Array[]): Float32Array | undefined {
  return points[0]?.map((_, i) => points.reduce((sum, point) => sum + point[i]!, 0) / points.length)
}

/** Lloyd's k-means, started from the first rows of the sample. */
export function findClusters(sample: Matrix, metric: Metric): Clusters {
  const points = sequence(sample.rows).map((row) => euclidean(vectorAt(sample, row), metric))
  let centres = points.slice(0, CLUSTERS)
  for (let round = 0; round < ROUNDS; round++) {
    const owners = points.map((point) => nearestOf(centres, point))
    centres = centres.map((centre, n) => mean(points.filter((_, row) => owners[row] === n)) ?? centre)
  }
  const scratch = new Float32Array(sample.dimensions)
  return {
    nearest: (vector) => nearestOf(centres, euclidean(vector, metric, scratch)),
    farthest: (vector) => farthestOf(centres, euclidean(vector, metric, scratch)),
  }
}
