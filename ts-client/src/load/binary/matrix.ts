import { LoadError, rowError } from '../errors.js'
import type { InputFile } from '../file/input-file.js'
import type { LoadFileOptions } from '../options.js'
import { type Batch, type Source, vectorSource } from '../source.js'
import { ELEMENT_TYPES, type ElementType, viewElements } from '../values/packed.js'
import { recordBlocks } from './records.js'

/** A column-major array is read in strips of about this size. */
const STRIP_BYTES = 4 * 1024 * 1024

/** What a file's header says of the numbers that follow it. */
export interface Matrix {
  /** Where the data starts. */
  offset: number
  type: ElementType
  bigEndian: boolean
  columnMajor: boolean
  rows: number
  dimensions: number
}

/** Blocks of whole rows from an array that was stored column by column. */
async function* transposedBlocks(
  file: InputFile,
  { offset, rows, dimensions }: Matrix,
  width: number,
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

export async function matrixSource(
  file: InputFile,
  matrix: Matrix,
  { vectorColumn, signal }: LoadFileOptions,
): Promise<Source> {
  const { offset, rows, dimensions, type, bigEndian, columnMajor } = matrix
  const width = ELEMENT_TYPES[type].BYTES_PER_ELEMENT
  if (columnMajor) await file.makeSeekable(signal)

  return vectorSource(vectorColumn, async function* () {
    let count = 0
    for await (const block of columnMajor
      ? transposedBlocks(file, matrix, width)
      : recordBlocks(file, offset, dimensions * width)) {
      if (count + block.length / (dimensions * width) > rows) {
        throw rowError(
          rows + 1,
          `the file goes on after the ${rows} rows that its header declares; a file holds one array`,
        )
      }
      if (block.length < dimensions * width) break
      if (bigEndian && width > 1) block[`swap${(8 * width) as 16 | 32 | 64}`]()
      const elements = viewElements(block, type)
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
