import { type FileMetaData, parquetMetadataAsync, parquetSchema } from 'hyparquet'
import { errorMessage } from '../../error.js'
import { LoadError, type Place } from '../errors.js'
import type { InputFile } from '../file/input-file.js'
import type { LoadFileOptions } from '../options.js'
import type { Batch, Source, SourceColumn } from '../source.js'
import { findName } from '../table/names.js'
import { ColumnReader } from './column.js'
import { sqlType } from './types.js'

const BATCH_ROWS = 1000

function unreadable(cause: unknown, place?: Place): LoadError {
  if (cause instanceof LoadError) return cause
  return new LoadError(`the file cannot be read as Parquet, and may be damaged or cut short: ${errorMessage(cause)}`, {
    place,
    cause,
  })
}

async function readMetadata(file: InputFile): Promise<FileMetaData> {
  const slice = async (start: number, end = file.size) => (await file.read(start, end - start)).buffer as ArrayBuffer
  return parquetMetadataAsync({ byteLength: file.size, slice }).catch((error) => {
    throw unreadable(error)
  })
}

export async function parquetSource(file: InputFile, { ignore = [], signal }: LoadFileOptions): Promise<Source> {
  await file.makeSeekable(signal)
  const metadata = await readMetadata(file)
  const root = parquetSchema(metadata)
  const columns = root.children.map((column): SourceColumn => {
    const { name } = column.element
    return { name, type: sqlType(column), role: /^__index_level_\d+__$/.test(name) ? 'unnamed' : undefined }
  })

  async function* read(): AsyncGenerator<Batch, void> {
    let count = 0
    try {
      for (const group of metadata.row_groups) {
        const end = count + Number(group.num_rows)
        const readers = root.children.map((column) =>
          findName(ignore, column.element.name) === undefined ? new ColumnReader(file, group, root, column) : undefined,
        )
        while (count < end) {
          let size = Math.min(BATCH_ROWS, end - count)
          for (const reader of readers) size = Math.min(size, (await reader?.ready()) ?? size)
          const values = readers.map((reader) => reader?.take(size))
          const batch: Batch = { rows: [], places: [] }
          for (let row = 0; row < size; row++) {
            batch.rows.push(values.map((column) => column?.[row]))
            batch.places.push(++count)
          }
          file.position = Math.round((file.size * count) / Number(metadata.num_rows))
          yield batch
        }
      }
    } catch (error) {
      throw unreadable(error, { unit: 'row', number: count + 1 })
    }
  }

  return { unit: 'row', columns, strings: 'text', repeatable: true, read }
}
