import { MAX_DIMENSIONS } from '../../query/vector.js'
import { BadValue } from '../errors.js'
import type { VectorEncoding } from '../options.js'
import { vectorOf } from '../values/vectors.js'
import type { ByteWriter } from './byte-writer.js'
import type { Codec } from './codec.js'

export type VectorLayout = 'real[]' | 'vector' | 'halfvec'

const FLOAT4_OID = 700
/** The smallest magnitudes that round to infinity in single and in half precision. */
const REAL_OVERFLOW = 2 ** 128 - 2 ** 103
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

/** Returns false, with the bytes unfinished, if some element is not finite in the layout's precision.
 * pgvector's types start with the length in 16 bits and 16 bits of zero. */
type Writer = (out: ByteWriter, vector: ArrayLike<number>) => boolean

function writeFloats(out: ByteWriter, vector: ArrayLike<number>, withLengths: boolean): boolean {
  const { length } = vector
  let at = out.reserve((withLengths ? 8 : 4) * length)
  const view = out.view
  for (let i = 0; i < length; i++, at += 4) {
    const value = vector[i] as number
    if (!(Math.abs(value) < REAL_OVERFLOW)) return false
    if (withLengths) {
      view.setInt32(at, 4)
      at += 4
    }
    view.setFloat32(at, value)
  }
  return true
}

const WRITERS: Record<VectorLayout, Writer> = {
  'real[]'(out, vector) {
    for (const field of [1, 0, FLOAT4_OID, vector.length, 1]) out.int32(field)
    return writeFloats(out, vector, true)
  },
  vector(out, vector) {
    out.int32(vector.length << 16)
    return writeFloats(out, vector, false)
  },
  halfvec(out, vector) {
    out.int32(vector.length << 16)
    const at = out.reserve(2 * vector.length)
    const view = out.view
    for (let i = 0; i < vector.length; i++) {
      const value = Math.fround(vector[i] as number)
      if (!(Math.abs(value) < HALF_OVERFLOW)) return false
      view.setUint16(at + 2 * i, halfBits(value))
    }
    return true
  },
}

/**
 * Vectors are finite and all of one length: `shape.dimensions`, which the first one sets if the
 * table does not. A ragged column takes any length.
 */
export function vectorCodec(
  layout: VectorLayout,
  shape: { dimensions: number | undefined },
  { ragged, encoding }: { ragged: boolean; encoding?: VectorEncoding | undefined },
): Codec {
  const limit = layout === 'halfvec' ? HALF_OVERFLOW : Number.POSITIVE_INFINITY
  const write = WRITERS[layout]

  const read = (value: unknown): ArrayLike<number> => {
    const elements = vectorOf(value, encoding)
    const { length } = elements
    if (length === 0) throw new BadValue('the vector is empty')
    if (length > MAX_DIMENSIONS)
      throw new BadValue(`the vector has ${length} dimensions; the limit is ${MAX_DIMENSIONS}`)
    shape.dimensions ??= length
    if (length !== shape.dimensions && !ragged) {
      throw new BadValue(
        `the vector has ${length} dimensions, but this column's vectors have ${shape.dimensions}${layout === 'real[]' ? '; if they are plain lists, name the column in --ragged' : ''}`,
      )
    }
    return elements
  }
  const checkRange = (elements: ArrayLike<number>): number[] =>
    Array.from(elements, (element, index) => {
      if (Math.abs(Math.fround(element)) < limit) return Math.fround(element)
      const problem = Number.isFinite(element) ? `is out of range for ${layout}` : 'is not a finite number'
      throw new BadValue(`element ${index + 1} of the vector, ${element}, ${problem}`)
    })

  return {
    binary(out, value) {
      const elements = read(value)
      if (!write(out, elements)) checkRange(elements)
    },
    text: (value) => (layout === 'real[]' ? `{${checkRange(read(value))}}` : `[${checkRange(read(value))}]`),
  }
}
