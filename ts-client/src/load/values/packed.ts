import { BadValue } from '../errors.js'
import type { VectorEncoding } from '../options.js'
import type { NumberArray } from './scalars.js'

/** By NumPy's codes. */
export const ELEMENT_TYPES = {
  f2: Uint16Array,
  f4: Float32Array,
  f8: Float64Array,
  i1: Int8Array,
  i2: Int16Array,
  i4: Int32Array,
  i8: BigInt64Array,
  u1: Uint8Array,
  u2: Uint16Array,
  u4: Uint32Array,
  u8: BigUint64Array,
  b1: Uint8Array,
}
export type ElementType = keyof typeof ELEMENT_TYPES

const CODES: Record<VectorEncoding, ElementType> = {
  float32: 'f4',
  float16: 'f2',
  float64: 'f8',
  int8: 'i1',
  uint8: 'u1',
}

let halves: Float32Array | undefined

export function widenHalves(bits: Uint16Array): Float32Array {
  halves ??= Float32Array.from({ length: 2 ** 16 }, (_, half) => {
    const exponent = (half >> 10) & 31
    const fraction = (half & 1023) / 1024
    const sign = half >> 15 ? -1 : 1
    if (exponent === 31) return fraction ? Number.NaN : sign * Number.POSITIVE_INFINITY
    return sign * (exponent ? (1 + fraction) * 2 ** (exponent - 15) : fraction * 2 ** -14)
  })
  const floats = new Float32Array(bits.length)
  for (let i = 0; i < bits.length; i++) floats[i] = halves[bits[i] as number] as number
  return floats
}

/** The little-endian numbers in `bytes`, which must be aligned for their type. */
export function viewElements(bytes: Uint8Array, type: ElementType) {
  const Elements = ELEMENT_TYPES[type]
  const elements = new Elements(
    bytes.buffer as ArrayBuffer,
    bytes.byteOffset,
    bytes.length / Elements.BYTES_PER_ELEMENT,
  )
  return type === 'f2' ? widenHalves(elements as Uint16Array) : elements
}

/** The bytes of a Buffer, of PostgreSQL's \x and hexadecimal digits, or of base64 that is no number. */
export function packedBytes(value: unknown): Buffer | undefined {
  if (Buffer.isBuffer(value)) return value
  if (typeof value !== 'string') return undefined
  if (value.length % 2 === 0 && /^\\x[0-9a-f]*$/i.test(value)) return Buffer.from(value.slice(2), 'hex')
  const isBase64 = value.length % 4 === 0 && /^[\w+/-]+={0,2}$/.test(value) && Number.isNaN(Number(value))
  return isBase64 ? Buffer.from(value, 'base64') : undefined
}

export function unpackVector(bytes: Buffer, encoding: VectorEncoding): NumberArray {
  // Each of these would pass for numbers.
  const start = bytes.toString('latin1', 0, 64)
  if (
    ['\x93NUMPY', '\x80\x04\x95', '\x80\x05\x95'].some((mark) => start.startsWith(mark)) ||
    /^\[[-+\d., e\]]{7,}$/.test(start)
  ) {
    throw new BadValue('the bytes hold a .npy file, a pickle or text, not bare numbers; write them with tobytes()')
  }
  if (bytes.length % ELEMENT_TYPES[CODES[encoding]].BYTES_PER_ELEMENT !== 0) {
    throw new BadValue(`${bytes.length} bytes are no vector of ${encoding}; name its numbers with --vector-encoding`)
  }
  return viewElements(new Uint8Array(bytes), CODES[encoding])
}
