import { MAX_DIMENSIONS } from '../../query/vector.js'
import { LoadError, rowError } from '../errors.js'
import type { InputFile } from '../file/input-file.js'
import { type Batch, type Source, vectorSource } from '../source.js'
import { recordBlocks } from './records.js'

/** Each record is its length as a little-endian int32, then that many float32 values or bytes. */
export async function vecsSource(
  file: InputFile,
  format: 'fvecs' | 'bvecs',
  column: string | undefined,
): Promise<Source> {
  const head = await file.head(4)
  const dimensions = head.length === 4 ? head.readInt32LE() : 0
  if (dimensions < 1 || dimensions > MAX_DIMENSIONS) {
    throw new LoadError(
      `the file is not .${format}: it starts with ${dimensions} dimensions, not 1 to ${MAX_DIMENSIONS}`,
    )
  }
  const Elements = format === 'fvecs' ? Float32Array : Uint8Array
  const recordBytes = 4 + dimensions * Elements.BYTES_PER_ELEMENT

  return vectorSource(column, async function* () {
    let count = 0
    for await (const block of recordBlocks(file, 0, recordBytes)) {
      const batch: Batch = { rows: [], places: [] }
      for (let at = 0; at < block.length; at += recordBytes) {
        batch.places.push(++count)
        const length = at + 4 <= block.length ? block.readInt32LE(at) : dimensions
        if (length !== dimensions) {
          throw rowError(count, `the vector has ${length} dimensions, but the first has ${dimensions}`)
        }
        if (at + recordBytes > block.length)
          throw rowError(count, 'the file ends inside this vector; it may be cut short')
        batch.rows.push([null, new Elements(block.buffer as ArrayBuffer, block.byteOffset + at + 4, dimensions)])
      }
      yield batch
    }
  })
}
