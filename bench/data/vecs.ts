import { closeSync, fstatSync, openSync, readSync, statSync, writeFileSync } from 'node:fs'

/** Vectors of one length, row after row. */
export interface Matrix {
  rows: number
  dimensions: number
  values: Float32Array
}

const MAX_DIMENSIONS = 16_000
const ROWS_PER_READ = 4096

export function createMatrix(rows: number, dimensions: number): Matrix {
  return { rows, dimensions, values: new Float32Array(rows * dimensions) }
}

/** A view of one row, not a copy. */
export function vectorAt({ values, dimensions }: Matrix, row: number): Float32Array {
  return values.subarray(row * dimensions, (row + 1) * dimensions)
}

export function selectRows(source: Matrix, rows: readonly number[]): Matrix {
  const selected = createMatrix(rows.length, source.dimensions)
  for (const [to, from] of rows.entries()) vectorAt(selected, to).set(vectorAt(source, from))
  return selected
}

export function countVecs(path: string): number {
  const { dimensions } = readVecs(path, 0)
  return statSync(path).size / (4 + dimensions * (path.endsWith('.bvecs') ? 1 : 4))
}

/** Reads the first `limit` rows of a TEXMEX `.fvecs` or `.bvecs` file. */
export function readVecs(path: string, limit = Number.POSITIVE_INFINITY): Matrix {
  if (!/\.[fb]vecs$/.test(path)) throw new Error(`${path} is not a .fvecs or .bvecs file`)
  const Element = path.endsWith('.bvecs') ? Uint8Array : Float32Array
  const file = openSync(path, 'r')
  try {
    const header = Buffer.alloc(4)
    readSync(file, header, 0, 4, 0)
    const dimensions = header.readInt32LE()
    if (dimensions < 1 || dimensions > MAX_DIMENSIONS) {
      throw new Error(`${path} declares ${dimensions} dimensions, not 1 to ${MAX_DIMENSIONS}`)
    }
    const stride = 4 + dimensions * Element.BYTES_PER_ELEMENT
    const stored = fstatSync(file).size / stride
    if (!Number.isInteger(stored)) {
      throw new Error(`${path} is not a whole number of ${dimensions}-dimension vectors`)
    }
    const matrix = createMatrix(Math.min(stored, limit), dimensions)
    const block = new DataView(new ArrayBuffer(stride * ROWS_PER_READ))
    for (let row = 0; row < matrix.rows; row++) {
      const offset = (row % ROWS_PER_READ) * stride
      if (offset === 0) readSync(file, block, 0, block.byteLength, row * stride)
      if (block.getInt32(offset, true) !== dimensions) {
        throw new Error(`${path}: vector ${row + 1} does not have ${dimensions} dimensions`)
      }
      matrix.values.set(new Element(block.buffer, offset + 4, dimensions), row * dimensions)
    }
    return matrix
  } finally {
    closeSync(file)
  }
}

export function writeFvecs(path: string, matrix: Matrix): void {
  const stride = matrix.dimensions + 1
  const floats = new Float32Array(matrix.rows * stride)
  const lengths = new Int32Array(floats.buffer)
  for (let row = 0; row < matrix.rows; row++) {
    lengths[row * stride] = matrix.dimensions
    floats.set(vectorAt(matrix, row), row * stride + 1)
  }
  writeFileSync(path, floats)
}
