import { BadValue } from '../errors.js'
import { JsonText } from '../source.js'
import { isNumberArray, show } from '../values/scalars.js'
import { MAX_DIMENSIONS, readVector } from '../values/vectors.js'
import type { ByteWriter } from './byte-writer.js'
import type { Codec } from './codec.js'

export type VectorLayout = 'real[]' | 'vector' | 'halfvec'

const FLOAT4_OID = 700
/** The smallest magnitude that rounds to infinity in half precision. */
const HALF_OVERFLOW = 65_520

const single = new Float32Array(1)
const singleBits = new Uint32Array(single.buffer)

/** IEEE half precision, rounded to nearest even. The value must be in range. */
function halfBits(value: number): number {
  single[0] = value
  const bits = singleBits[0] as number
  const sign = (bits >>> 16) & 0x8000
  const magnitude = bits & 0x7fffffff
  if (magnitude >= 0x38800000) return sign | ((magnitude - 0x38000000 + 0xfff + ((magnitude >>> 13) & 1)) >>> 13)
  // Adding 0.5 leaves a float whose last place is 2^-24, the step between subnormal halves.
  single[0] = Math.abs(value) + 0.5
  return sign | ((singleBits[0] as number) - 0x3f000000)
}

function writeRealArray(out: ByteWriter, vector: Float32Array): void {
  for (const field of [1, 0, FLOAT4_OID, vector.length, 1]) out.int32(field)
  let at = out.reserve(8 * vector.length)
  const view = out.view
  for (let i = 0; i < vector.length; i++, at += 8) {
    view.setInt32(at, 4)
    view.setFloat32(at + 4, vector[i] as number)
  }
}

function writePgvector(out: ByteWriter, vector: Float32Array, half: boolean): void {
  out.int16(vector.length)
  out.int16(0)
  const at = out.reserve((half ? 2 : 4) * vector.length)
  const view = out.view
  if (half) for (let i = 0; i < vector.length; i++) view.setUint16(at + 2 * i, halfBits(vector[i] as number))
  else for (let i = 0; i < vector.length; i++) view.setFloat32(at + 4 * i, vector[i] as number)
}

function elementsOf(value: unknown): ArrayLike<number> {
  if (typeof value === 'string') return readVector(value)
  if (value instanceof JsonText && value.text[0] === '[') return readVector(value.text)
  if (isNumberArray(value)) {
    return typeof value[0] === 'bigint' ? Array.from(value, Number) : (value as ArrayLike<number>)
  }
  if (!Array.isArray(value)) throw new BadValue(`${show(value)} is not a vector`)
  for (let i = 0; i < value.length; i++) {
    if (typeof value[i] !== 'number') return Array.from(value, elementOf)
  }
  return value
}

function elementOf(element: unknown, index: number): number {
  if (typeof element === 'number' || typeof element === 'bigint') return Number(element)
  throw new BadValue(`element ${index + 1} of the vector, ${show(element)}, is not a number`)
}

/**
 * Vectors are finite and all of one length: `shape.dimensions`, which the first one sets if the
 * table does not. A ragged column takes any length.
 */
export function vectorCodec(layout: VectorLayout, shape: { dimensions: number | undefined }, ragged: boolean): Codec {
  const limit = layout === 'halfvec' ? HALF_OVERFLOW : Number.POSITIVE_INFINITY
  let vector = new Float32Array(0)

  const read = (value: unknown): Float32Array => {
    const elements = elementsOf(value)
    const { length } = elements
    if (length === 0) throw new BadValue('the vector is empty')
    if (length > MAX_DIMENSIONS)
      throw new BadValue(`the vector has ${length} dimensions; the limit is ${MAX_DIMENSIONS}`)
    shape.dimensions ??= length
    if (length !== shape.dimensions && !ragged) {
      throw new BadValue(`the vector has ${length} dimensions, but this column's vectors have ${shape.dimensions}`)
    }
    if (vector.length !== length) vector = new Float32Array(length)
    const floats = vector
    floats.set(elements)
    for (let i = 0; i < length; i++) {
      if (Math.abs(floats[i] as number) < limit) continue
      const problem = Number.isFinite(elements[i]) ? `is out of range for ${layout}` : 'is not a finite number'
      throw new BadValue(`element ${i + 1} of the vector, ${elements[i]}, ${problem}`)
    }
    return floats
  }

  return {
    binary:
      layout === 'real[]'
        ? (out, value) => writeRealArray(out, read(value))
        : (out, value) => writePgvector(out, read(value), layout === 'halfvec'),
    text: (value) => (layout === 'real[]' ? `{${read(value).join(',')}}` : `[${read(value).join(',')}]`),
  }
}
