import { below } from '../../test/data/random.js'
import { createMatrix, type Matrix, vectorAt } from '../data/vecs.js'
import { norm } from './distance.js'

const OWN_SHARE = 0.7
const PARTNER_STREAM = 20

/** Grows a set to `rows`. Each extra row is a real one blended with a random other, at its old length. */
export function extendByBlending(real: Matrix, rows: number): Matrix {
  if (rows <= real.rows) return real
  const extended = createMatrix(rows, real.dimensions)
  extended.values.set(real.values)
  for (let row = real.rows; row < rows; row++) {
    const own = vectorAt(real, row % real.rows)
    const partner = vectorAt(real, below(real.rows, PARTNER_STREAM, row))
    const blend = vectorAt(extended, row)
    for (let i = 0; i < blend.length; i++) blend[i] = OWN_SHARE * own[i]! + (1 - OWN_SHARE) * partner[i]!
    const scale = norm(own) / (norm(blend) || 1)
    for (let i = 0; i < blend.length; i++) blend[i] = blend[i]! * scale
  }
  return extended
}
