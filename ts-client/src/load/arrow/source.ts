import type { FileHandle } from 'node:fs/promises'
import { type Data, RecordBatchReader } from 'apache-arrow'
import { unreadable } from '../errors.js'
import type { InputFile } from '../file/input-file.js'
import type { LoadFileOptions } from '../options.js'
import { BATCH_ROWS, type Batch, batchOfColumns, type Source, typedColumn } from '../source.js'
import { isNeeded } from '../vector-column.js'
import { registerDecoders } from './compression.js'
import { getterFor, sqlType } from './values.js'

/** The library closes the handle that it is given, so it gets one that only reads. */
async function openReader(file: InputFile) {
  const handle = {
    fd: -1,
    stat: async () => ({ size: file.size }),
    close: async () => {},
    async read(buffer: Uint8Array, offset: number, length: number, position: number) {
      const bytes = await file.read(position, length)
      if (bytes.length === 0 && length > 0) throw new Error('the file ends inside a batch')
      buffer.set(bytes, offset)
      file.position = position + bytes.length
      return { buffer, bytesRead: bytes.length }
    },
  }
  const reader = await RecordBatchReader.from(handle as unknown as FileHandle)
  await reader.open()
  if (!reader.schema) throw new Error('it has no schema')
  return reader
}

/** A continuation mark, then a length of zero. */
const endsWithMarker = async (file: InputFile) =>
  (await file.read(file.size - 8, 8)).toString('hex') === 'ffffffff00000000'

/** Reads both of Arrow's forms, the stream and the file (Feather), one record batch at a time. */
export async function arrowSource(file: InputFile, options: LoadFileOptions): Promise<Source> {
  registerDecoders()
  await file.makeSeekable(options.signal)
  const { schema } = await openReader(file).catch((error) => {
    throw unreadable('Arrow', error)
  })

  async function* read(): AsyncGenerator<Batch, void> {
    let count = 0
    try {
      const reader = await openReader(file)
      for await (const { data, numRows } of reader) {
        const getters = schema.fields.map((field, at) =>
          isNeeded(field.name, options) && numRows > 0 ? getterFor(field, data.children[at] as Data) : undefined,
        )
        for (let first = 0; first < numRows; first += BATCH_ROWS) {
          const length = Math.min(BATCH_ROWS, numRows - first)
          const values = getters.map((get) => get && Array.from({ length }, (_, row) => get(first + row)))
          yield batchOfColumns(values, length, count)
          count += length
        }
      }
      // The library stops in silence where a stream is cut between batches, and where a second one starts.
      if (!reader.isFile() && (file.position < file.size || !(await endsWithMarker(file)))) {
        throw new Error('the stream does not end where the file does')
      }
    } catch (error) {
      throw unreadable('Arrow', error, { unit: 'row', number: count + 1 })
    }
  }

  const columns = schema.fields.map((field) => typedColumn(field.name, sqlType(field)))
  return { unit: 'row', columns, strings: 'text', repeatable: true, read }
}
