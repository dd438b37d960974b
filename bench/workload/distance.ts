import type { Metric } from './data-set.js'

/** Squared Euclidean distance. Stops early, with some value above `bound`, once it passes it. */
export function squaredDistance(a: Float32Array, b: Float32Array, bound = Number.POSITIVE_INFINITY): number {
  let sum = 0
  let i = 0
  for (const whole = a.length & ~7; i < whole; i += 8) {
    const d0 = a[i]! - b[i]!
    const d1 = a[i + 1]! - b[i + 1]!
    const d2 = a[i + 2]! - b[i + 2]!
    const d3 = a[i + 3]! - b[i + 3]!
    const d4 = a[i + 4]! - b[i + 4]!
    const d5 = a[i + 5]! - b[i + 5]!
    const d6 = a[i + 6]! - b[i + 6]!
    const d7 = a[i + 7]! - b[i + 7]!
    sum += d0 * d0 + d1 * d1 + (d2 * d2 + d3 * d3) + (d4 * d4 + d5 * d5 + (d6 * d6 + d7 * d7))
    if (sum > bound) return sum
  }
  for (; i < a.length; i++) sum += (a[i]! - b[i]!) * (a[i]! - b[i]!)
  return sum
}

export function norm(vector: Float32Array): number {
  let sum = 0
  for (let i = 0; i < vector.length; i++) sum += vector[i]! * vector[i]!
  return Math.sqrt(sum)
}

/** The vector in a space where Euclidean distance ranks as `metric` does. May be written to `scratch`. */
export function euclidean(vector: Float32Array, metric: Metric, scratch?: Float32Array): Float32Array {
  if (metric === 'l2') return vector
  const unit = scratch ?? new Float32Array(vector.length)
  const scale = 1 / norm(vector)
  for (let i = 0; i < vector.length; i++) unit[i] = vector[i]! * scale
  return unit
}
