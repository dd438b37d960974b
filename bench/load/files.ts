// The same generated rows in each format that the loader reads.
import { createWriteStream } from 'node:fs'
import { pipeline } from 'node:stream/promises'
import { createGzip } from 'node:zlib'
import { fileWriter, parquetWrite } from 'hyparquet-writer'
import { uniform } from '../../test/data/random.js'

export const DIMENSIONS = 128
export const FORMATS = ['fvecs', 'fvecs.gz', 'npy', 'parquet', 'csv', 'jsonl'] as const
export type Format = (typeof FORMATS)[number]

const BLOCK_ROWS = 1000
/** Rows repeat after this many, which no format's compression window reaches, to keep generation quick. */
const DISTINCT_ROWS = 10_000

const vectors = Array.from({ length: DISTINCT_ROWS }, (_, row) =>
  Float32Array.from({ length: DIMENSIONS }, (_, i) => uniform(row, i) - 0.5),
)
const vectorOf = (row: number) => vectors[row % DISTINCT_ROWS]!
/** Nine digits tell any two `real` values apart. */
const texts = vectors.map((vector) => `[${Array.from(vector, (value) => Number(value.toPrecision(9)))}]`)
const bytesOf = (row: number) => Buffer.from(vectorOf(row).buffer)

function npyHeader(rows: number): Buffer {
  const dictionary = `{'descr': '<f4', 'fortran_order': False, 'shape': (${rows}, ${DIMENSIONS}), }`
  return Buffer.from(`\x93NUMPY\x01\x00\x76\x00${dictionary.padEnd(117)}\n`, 'latin1')
}

const LENGTH = Buffer.from(Int32Array.of(DIMENSIONS).buffer)
const WRITERS = {
  fvecs: { row: (row: number) => Buffer.concat([LENGTH, bytesOf(row)]) },
  npy: { head: npyHeader, row: bytesOf },
  csv: {
    head: () => Buffer.from('id,embedding\n'),
    row: (row: number) => Buffer.from(`${row},"${texts[row % DISTINCT_ROWS]}"\n`),
  },
  jsonl: { row: (row: number) => Buffer.from(`{"id":${row},"embedding":${texts[row % DISTINCT_ROWS]}}\n`) },
}

function* blocks(format: keyof typeof WRITERS, rows: number): Generator<Buffer> {
  const writer = WRITERS[format]
  if ('head' in writer) yield writer.head(rows)
  for (let first = 0; first < rows; first += BLOCK_ROWS) {
    yield Buffer.concat(Array.from({ length: Math.min(BLOCK_ROWS, rows - first) }, (_, n) => writer.row(first + n)))
  }
}

function writeParquet(path: string, rows: number): void {
  const lists = vectors.map((vector) => Array.from(vector))
  parquetWrite({
    writer: fileWriter(path),
    columnData: [
      { name: 'id', data: Int32Array.from({ length: rows }, (_, row) => row) },
      {
        name: 'embedding',
        data: Array.from({ length: rows }, (_, row) => lists[row % DISTINCT_ROWS]),
        encoding: 'PLAIN',
      },
    ],
    schema: [
      { name: 'root', num_children: 2 },
      { name: 'id', type: 'INT32', repetition_type: 'REQUIRED' },
      { name: 'embedding', repetition_type: 'OPTIONAL', converted_type: 'LIST', num_children: 1 },
      { name: 'list', repetition_type: 'REPEATED', num_children: 1 },
      { name: 'element', type: 'FLOAT', repetition_type: 'OPTIONAL' },
    ],
    rowGroupSize: 50_000,
    statistics: false,
  })
}

export async function writeRows(path: string, format: Format, rows: number): Promise<void> {
  if (format === 'parquet') writeParquet(path, rows)
  else if (format === 'fvecs.gz')
    await pipeline(blocks('fvecs', rows), createGzip({ level: 1 }), createWriteStream(path))
  else await pipeline(blocks(format, rows), createWriteStream(path))
}

/** The same rows as COPY takes them, written with none of the loader's code. */
export async function writeCopyFile(path: string, type: string, rows: number): Promise<void> {
  const ints = (...values: number[]) => Buffer.from(Int32Array.from(values).buffer).swap32()
  const fields = vectors.map((vector) => {
    const bits = [...new Int32Array(vector.buffer)]
    const value =
      type === 'vector' ? [DIMENSIONS << 16, ...bits] : [1, 0, 700, DIMENSIONS, 1, ...bits.flatMap((each) => [4, each])]
    return ints(4 * value.length, ...value)
  })
  const twoFields = Buffer.of(0, 2)
  await pipeline(function* () {
    yield Buffer.concat([Buffer.from('PGCOPY\n\xff\r\n\0', 'latin1'), ints(0, 0)])
    for (let first = 0; first < rows; first += BLOCK_ROWS) {
      const block = Array.from({ length: Math.min(BLOCK_ROWS, rows - first) }, (_, n) => first + n)
      yield Buffer.concat(block.flatMap((row) => [twoFields, ints(4, row), fields[row % DISTINCT_ROWS]!]))
    }
    yield Buffer.of(0xff, 0xff)
  }, createWriteStream(path))
}
