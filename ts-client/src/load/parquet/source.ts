import { type DecodedArray, type FileMetaData, parquetMetadataAsync, parquetSchema } from 'hyparquet'
import { unreadable } from '../errors.js'
import type { InputFile } from '../file/input-file.js'
import type { LoadFileOptions } from '../options.js'
import { BATCH_ROWS, type Batch, batchOfColumns, type Source, typedColumn } from '../source.js'
import { intervalText } from '../values/stored.js'
import { isNeeded } from '../vector-column.js'
import { ColumnReader } from './column.js'
import { sqlType } from './types.js'

async function readMetadata(file: InputFile): Promise<FileMetaData> {
  const slice = async (start: number, end = file.size) => (await file.read(start, end - start)).buffer as ArrayBuffer
  return parquetMetadataAsync({ byteLength: file.size, slice }).catch((error) => {
    throw unreadable('Parquet', error)
  })
}

/** Parquet has no type for durations: pandas and Polars store counts, and their unit in an Arrow schema. */
async function durationColumns({ key_value_metadata: entries }: FileMetaData): Promise<Map<string, number>> {
  const schema = entries?.find(({ key }) => key === 'ARROW:schema')?.value
  return schema ? (await import('../arrow/values.js')).durationPlaces(Buffer.from(schema, 'base64')) : new Map()
}

export async function parquetSource(file: InputFile, options: LoadFileOptions): Promise<Source> {
  await file.makeSeekable(options.signal)
  const metadata = await readMetadata(file)
  const root = parquetSchema(metadata)
  const durations = await durationColumns(metadata)
  const columns = root.children.map((column) =>
    typedColumn(column.element.name, durations.has(column.element.name) ? 'interval' : sqlType(column)),
  )
  const withUnit = (name: string, counts: DecodedArray | undefined) => {
    const places = durations.get(name)
    if (places === undefined || !counts) return counts
    return Array.from(counts as (bigint | null)[], (count) =>
      count == null ? null : intervalText(0, 0, count, places),
    )
  }

  async function* read(): AsyncGenerator<Batch, void> {
    let count = 0
    try {
      for (const group of metadata.row_groups) {
        const end = count + Number(group.num_rows)
        const readers = root.children.map((column) =>
          isNeeded(column.element.name, options) ? new ColumnReader(file, group, root, column) : undefined,
        )
        while (count < end) {
          let size = Math.min(BATCH_ROWS, end - count)
          for (const reader of readers) size = Math.min(size, (await reader?.ready()) ?? size)
          const values = columns.map(({ name }, index) => withUnit(name, readers[index]?.take(size)))
          const batch = batchOfColumns(values, size, count)
          count += size
          file.position = Math.round((file.size * count) / Number(metadata.num_rows))
          yield batch
        }
      }
    } catch (error) {
      throw unreadable('Parquet', error, { unit: 'row', number: count + 1 })
    }
  }

  return { unit: 'row', columns, strings: 'text', repeatable: true, read }
}
