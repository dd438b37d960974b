import { readFileSync } from 'node:fs'
import { gzipSync } from 'node:zlib'
import { describe, expect, test } from 'vitest'
import { type Page, wholeRows } from '../../ts-client/src/load/parquet/levels.js'
import { useLoader } from './loader.js'

const { db, load, refusal } = useLoader()
const fixture = (name: string) => readFileSync(new URL(`fixtures/${name}`, import.meta.url))

// More than one read of the file, with records that straddle the reads.
const VECTORS = Array.from({ length: 3000 }, (_, row) => Array.from({ length: 101 }, (_, i) => (row * 7 + i) % 256))
const numbered = (vectors: number[][]) => vectors.map((embedding, id) => ({ id, embedding }))
const vecs = (Elements: typeof Float32Array | typeof Uint8Array, vectors = VECTORS) =>
  Buffer.concat(
    vectors.flatMap((vector) =>
      [Int32Array.of(vector.length), new Elements(vector)].map(({ buffer }) => Buffer.from(buffer)),
    ),
  )

function npy(shape: string, values: number[], fortran = 'False'): Buffer {
  const header = `{'descr': '<f4', 'fortran_order': ${fortran}, 'shape': (${shape}), }`.padEnd(117)
  return Buffer.concat([
    Buffer.from(`\x93NUMPY\x01\x00\x76\x00${header}\n`, 'latin1'),
    Buffer.from(new Float32Array(values).buffer),
  ])
}

const fbin = (elements: Float32Array | Uint8Array, rows = 3000) =>
  Buffer.concat([Uint32Array.of(rows, 101), elements].map(({ buffer }) => Buffer.from(buffer)))

describe('vector files', () => {
  const byColumn = VECTORS[0]!.flatMap((_, i) => VECTORS.map((vector) => vector[i]!))
  test.each([
    ['a.fvecs', vecs(Float32Array)],
    ['a.fvecs.gz', gzipSync(vecs(Float32Array))],
    ['a.bvecs', vecs(Uint8Array)],
    ['a.fbin', fbin(new Float32Array(VECTORS.flat()))],
    ['a.u8bin', fbin(new Uint8Array(VECTORS.flat()))],
    ['a.npy', npy('3000, 101', VECTORS.flat())],
    ['fortran.npy.gz', gzipSync(npy('3000, 101', byColumn, 'True'))],
  ])('%s', async (name, content) => {
    const { rows } = await load(name, content)
    expect(JSON.stringify(rows.toSorted((a, b) => a.id - b.id))).toBe(JSON.stringify(numbered(VECTORS)))
  })

  test.each([
    ['float16.npy', 0.25],
    ['fortran-big-endian.npy', 0.25],
    ['int64-batch-axis.npy', 1],
  ])('%s', async (name, step) => {
    expect((await load(name, fixture(name))).rows).toEqual(
      numbered([0, 3].map((first) => [0, 1, 2].map((i) => (first + i) * step))),
    )
  })

  test('ids go on after those of an earlier file', async () => {
    const { table } = await load('a.npy', npy('2,', [1, 2]), { primaryKey: 'id' })
    expect((await load('b.fvecs', vecs(Float32Array, [[3, 4]]), { table })).rows).toEqual(
      numbered([
        [1, 2],
        [3, 4],
      ]),
    )
  })

  test.each<[string, Buffer, RegExp]>([
    ['cut.fvecs', vecs(Float32Array).subarray(0, -1), /^row 3000: .*cut short/],
    [
      'uneven.fvecs',
      vecs(Float32Array, [
        [1, 2],
        [1, 2, 3],
      ]),
      /^row 2: .*3 dimensions/,
    ],
    [
      'nan.fvecs',
      vecs(Float32Array, [
        [1, 2],
        [1, Number.NaN],
      ]),
      /^row 2, .*element 2/,
    ],
    ['text.fvecs', Buffer.from('1,2,3'), /not \.fvecs/],
    ['unnamed.bin', vecs(Float32Array), /not text.*--format/],
    ['cut.fbin', fbin(new Float32Array(150), 2), /^row 2: .*cut short/],
    ['vectors.bin', Buffer.concat([Buffer.from('1 2\nthe '), Buffer.alloc(8)]), /word2vec's binary form/],
    ['cut.arrow', fixture('types-stream.arrow').subarray(0, -8), /Arrow.*cut short/],
    ['cut.feather', fixture('types-lz4.feather').subarray(0, -50), /Arrow.*cut short/],
    ['twice.arrow', Buffer.concat([fixture('nested.arrow'), fixture('nested.arrow')]), /does not end where the file/],
    ['cut.npy', npy('3, 2', [1, 2, 3, 4, 5]), /^row 3: .*cut short/],
    ['long.npy', npy('1, 2', [1, 2, 3, 4]), /^row 2: .*goes on/],
    ['cube.npy', npy('2, 2, 2', []), /shape \(2, 2, 2\)/],
    ['wide.npy', npy('1, 16001', []), /1 to 16000 dimensions/],
    ['objects.npy', fixture('objects.npy'), /Python objects/],
    ['cut.parquet', fixture('small-pages.parquet').subarray(0, -20), /Parquet.*cut short/],
    ['zeroed.parquet', fixture('small-pages.parquet').fill(0, 40, 2000), /Parquet.*damaged/],
  ])('%s is refused', async (name, content, message) => {
    expect(await refusal(name, content)).toMatch(message)
  })
})

describe('Parquet and Arrow', () => {
  const COLUMNS = {
    i: ['numeric', '9223372036854775813', null],
    d: ['numeric', '-12345678901234567890.12', null],
    ts: ['timestamp without time zone', '1960-01-02 03:04:05.678901', null],
    tz: ['timestamp with time zone', '2024-01-02 03:04:05.000001+00', null],
    day: ['date', '2024-01-31', null],
    tm: ['time without time zone', '01:02:03.000004', null],
    b: ['bytea', '\\x00ff', null],
    s: ['text', '007', 'NA'],
    tags: ['text[]', '{a,NULL,c}', '{}'],
    st: ['jsonb', '{"a": 1, "b": [1.5], "c": "2020-01-01"}', null],
    m: ['jsonb', '{"k": 1}', null],
    nul: ['text', null, null],
    cat: ['text', 'x', 'y'],
    ids: ['bigint[]', '{1,1099511627776}', '{3}'],
    ll: ['jsonb', '[[1, 2], [3]]', null],
    ok: ['boolean', 'true', null],
    f: ['real', '0.1', 'NaN'],
    embedding: ['real[]', '{0,0.25,0.5}', '{0.75,1,1.25}'],
  }

  test.each([
    'types-snappy.parquet',
    'types-zstd-v2.parquet',
    'types-stream.arrow',
    'types-lz4.feather',
    'types-zstd.feather',
  ])('%s keeps each type and every digit', async (name) => {
    const { table, types } = await load(name, fixture(name))
    await db.query("SET TimeZone = 'UTC'")
    for (const [column, expected] of Object.entries(COLUMNS)) {
      const values = await db.value<unknown[]>(`SELECT array_agg(${column}::text ORDER BY ctid) FROM ${table}`)
      expect([types[column], ...values], column).toEqual(expected)
    }
  })

  test.each(['nested.parquet', 'nested.arrow'])('%s has durations, nested bytes and vectors', async (name) => {
    const { rows, notes } = await load(name, fixture(name), { vectorColumn: 'packed' })
    expect(rows).toEqual([
      {
        span: '-00:00:01.5',
        image: { bytes: '\\x8950', score: 'NaN' },
        at: '1970-01-01T00:00:01',
        embedding: [0.5, 1.5],
        packed: [0.5, 1.25, -2],
      },
      { span: null, image: null, at: null, embedding: [2, 3], packed: [3, 0.25, 1.5] },
    ])
    expect(notes).toMatch(/"at": rounded times.*"packed": read the bytes as 3 float32/s)
  })

  test.each<[string, object[]]>([
    [
      'duckdb.parquet',
      [
        {
          span: '1 year 2 mons 3 days 00:00:01.5',
          at_time: 'infinity',
          day: '-infinity',
          tm: '24:00:00',
          embedding: [0.5, 1],
        },
        { span: null, at_time: '-infinity', day: 'infinity', tm: '01:02:03', embedding: [2, 3] },
      ],
    ],
    [
      'polars-lz4.arrow',
      [
        { word: 'a long string of more than twelve bytes', kind: 'a', embedding: [0.5, 1] },
        { word: null, kind: 'b', embedding: [2, 3] },
      ],
    ],
    ['matrix.parquet', [{ embedding: [0.5, 1.25, -2] }, { embedding: [3, 0.25, 1.5] }, { embedding: [0, 1, 2.5] }]],
  ])('%s', async (name, rows) => {
    expect((await load(name, fixture(name))).rows).toEqual(rows)
  })

  test('columns whose pages end at different rows, gzipped', async () => {
    const expected = Array.from({ length: 60 }, (_, id) => ({
      id,
      embedding: id % 17 === 5 ? null : Array.from({ length: 7 }, (_, i) => id + i / 8),
      tags: Array(id % 4).fill(`t${id}`),
    }))
    const { rows } = await load('a.parquet.gz', gzipSync(fixture('small-pages.parquet')))
    expect(rows.toSorted((a, b) => a.id - b.id)).toEqual(expected)
  })

  test('a list that runs over several pages is joined', async () => {
    const page = (repetitions: number[], definitions: number[], values: number[]): Page => ({
      repetitions: Uint8Array.from(repetitions),
      definitions: Uint8Array.from(definitions),
      values,
    })
    async function* stored() {
      yield* [page([0, 0, 1], [0, 3, 3], [1, 2]), page([1], [], [3]), page([1, 0, 1], [], [4, 5, 6])]
    }
    const pages = []
    for await (const { repetitions, definitions, values } of wholeRows(stored(), 3))
      pages.push(page([...repetitions], [...definitions], [...values]))
    expect(pages).toEqual([
      page([0], [0], []),
      page([0, 1, 1, 1], [3, 3, 3, 3], [1, 2, 3, 4]),
      page([0, 1], [], [5, 6]),
    ])
  })
})
