import { MAX_DIMENSIONS } from '../../query/vector.js'
import { excerpt, LoadError, rowError } from '../errors.js'
import type { InputFile } from '../file/input-file.js'
import type { LoadFileOptions } from '../options.js'
import { type Batch, type Source, vectorSource } from '../source.js'
import { recordBlocks } from './records.js'

const ELEMENT_TYPES = {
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
const MAX_HEADER_BYTES = 64 * 1024
/** A column-major array is read in strips of about this size. */
const STRIP_BYTES = 4 * 1024 * 1024

interface Header {
  /** Where the data starts. */
  offset: number
  type: keyof typeof ELEMENT_TYPES
  width: number
  bigEndian: boolean
  columnMajor: boolean
  rows: number
  dimensions: number
}

function parseHeader(head: Buffer): Header {
  if (head.length < 12 || head.toString('latin1', 0, 6) !== '\x93NUMPY') {
    throw new LoadError('the file is not .npy: it does not start as numpy.save writes it')
  }
  const offset = head[6] === 1 ? 10 + head.readUInt16LE(8) : 12 + head.readUInt32LE(8)
  const text = head.toString('latin1', 10, offset)
  const descr = /'descr': *('[^']*'|\[)/.exec(text)?.[1]
  const sizes = /'shape': *\(([\d, L]*)\)/.exec(text)?.[1]
  if (descr === undefined || sizes === undefined) throw new LoadError('the header of the .npy file is damaged')
  const code = descr.slice(2, -1)
  if (!Object.hasOwn(ELEMENT_TYPES, code)) {
    const kind = descr === '[' ? 'records' : code === 'O' ? 'Python objects' : `values of type ${excerpt(code)}`
    throw new LoadError(`the array holds ${kind}, not numbers; save numpy.stack(vectors).astype("float32")`)
  }
  const shape = (sizes.match(/\d+/g) ?? []).map(Number)
  // One vector alone is a row, and a batch axis of length 1 changes nothing.
  const axes = shape.length === 1 ? [1, ...shape] : [...shape]
  while (axes.length > 2 && axes.includes(1)) axes.splice(axes.indexOf(1), 1)
  const [rows = 0, dimensions = 0] = axes
  if (axes.length !== 2 || dimensions < 1 || dimensions > MAX_DIMENSIONS) {
    throw new LoadError(
      `the array has shape (${shape.join(', ')}); expected (rows, dimensions), with 1 to ${MAX_DIMENSIONS} dimensions`,
    )
  }
  const type = code as Header['type']
  const columnMajor = /'fortran_order': *True/.test(text)
  return {
    offset,
    type,
    width: ELEMENT_TYPES[type].BYTES_PER_ELEMENT,
    bigEndian: descr[1] === '>',
    columnMajor,
    rows,
    dimensions,
  }
}

let halves: Float32Array | undefined

function widenHalves(bits: Uint16Array): Float32Array {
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

function elementsOf(block: Buffer, { type, width, bigEndian }: Header) {
  if (bigEndian && width > 1) block[`swap${(8 * width) as 16 | 32 | 64}`]()
  const elements = new ELEMENT_TYPES[type](block.buffer as ArrayBuffer, block.byteOffset, block.length / width)
  return type === 'f2' ? widenHalves(elements as Uint16Array) : elements
}

/** Blocks of whole rows from an array that was stored column by column. */
async function* transposedBlocks(
  file: InputFile,
  { offset, rows, dimensions, width }: Header,
): AsyncGenerator<Buffer, void> {
  if (file.size !== offset + rows * dimensions * width) {
    throw new LoadError(`the file does not hold the ${rows} rows that its header declares; it may be cut short`)
  }
  const step = Math.ceil(STRIP_BYTES / (dimensions * width))
  for (let first = 0; first < rows; first += step) {
    const count = Math.min(step, rows - first)
    const block = Buffer.allocUnsafeSlow(count * dimensions * width)
    for (let column = 0; column < dimensions; column++) {
      const strip = await file.read(offset + (column * rows + first) * width, count * width)
      for (let row = 0, from = 0; row < count; row++) {
        const to = (row * dimensions + column) * width
        for (let byte = 0; byte < width; byte++) block[to + byte] = strip[from++] as number
      }
    }
    file.position = offset + (first + count) * dimensions * width
    yield block
  }
}

export async function npySource(file: InputFile, { vectorColumn, signal }: LoadFileOptions): Promise<Source> {
  const header = parseHeader(await file.head(MAX_HEADER_BYTES))
  const { offset, rows, dimensions, width, columnMajor } = header
  if (columnMajor) await file.makeSeekable(signal)

  return vectorSource(vectorColumn, async function* () {
    let count = 0
    for await (const block of columnMajor
      ? transposedBlocks(file, header)
      : recordBlocks(file, offset, dimensions * width)) {
      if (count + block.length / (dimensions * width) > rows) {
        throw rowError(
          rows + 1,
          `the file goes on after the ${rows} rows that its header declares; save one array a file`,
        )
      }
      if (block.length < dimensions * width) break
      const elements = elementsOf(block, header)
      const batch: Batch = { rows: [], places: [] }
      for (let at = 0; at < elements.length; at += dimensions) {
        batch.rows.push([null, elements.subarray(at, at + dimensions)])
        batch.places.push(++count)
      }
      yield batch
    }
    if (count < rows)
      throw rowError(count + 1, `the file ends here, but its header declares ${rows} rows; it may be cut short`)
  })
}
