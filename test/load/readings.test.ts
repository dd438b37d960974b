// Where a file has two readings, the loader takes the one that keeps the data, or asks for a flag.
import { gzipSync } from 'node:zlib'
import { describe, expect, test } from 'vitest'
import { lines, type Options, useLoader } from './loader.js'

const { db, load, refusal } = useLoader()
type Reading = [name: string, content: string, options: Options, rows: object[]]
type Refusal = [name: string, content: string, options: Options, message: RegExp]

const reads = (cases: Reading[]) =>
  test.each(cases)('reads %s %j with %j', async (name, content, options, rows) => {
    expect((await load(name, content, options)).rows).toEqual(rows)
  })
const refuses = (cases: Refusal[]) =>
  test.each(cases)('refuses %s %j with %j', async (name, content, options, message) => {
    expect(await refusal(name, content, options)).toMatch(message)
  })
const column = (name: string, ...values: unknown[]) => values.map((value) => ({ [name]: value }))

describe('quotes, backslashes and spaces', () => {
  const joined = 'id\ttext\n1\t"To be,\n2\tor not"\n'
  const ignore = ['id']
  reads([
    ['a.tsv', joined, { quotes: false, ignore }, column('text', '"To be,', 'or not"')],
    ['a.tsv', joined, { quotes: true, ignore }, column('text', 'To be,\n2\tor not')],
    ['a.tsv', 'id\ttext\n1\t"two\nlines"\n2\t"Hamlet"', { ignore }, column('text', 'two\nlines', '"Hamlet"')],
    ['a.tsv', '"id"\t"text"\n1\t"Hamlet"\n2\t""', { ignore }, column('text', 'Hamlet', null)],
    ['a.csv', 'id,text\n1,"a\nb, c"', { ignore }, column('text', 'a\nb, c')],
    ['a.csv', 'id,text\n1,""\n2,\n3, x \n4,"a\r\nb"', { ignore }, column('text', '', null, ' x ', 'a\r\nb')],
    ['a.tsv', 'id\ttext\n1\t"a\\nb\\t\\\\"\n2\t\\N\n3\t\n\\.\n', { ignore }, column('text', '"a\nb\t\\"', null, '')],
    ['a.tsv', 'id\ttext\n1\tC:\\new\\dir\n2\ta\\nb', { ignore }, column('text', 'C:\\new\\dir', 'a\\nb')],
    ['a.tsv', 'id\ttext\n1\ta\\nb', { escapes: false, ignore }, column('text', 'a\\nb')],
    ['a.csv', 'id,text\n1,a\\,b\\n', { escapes: true, ignore }, column('text', 'a,b\n')],
  ])
  refuses([
    ['a.tsv', joined, {}, /^line 2: a quote joins 2 lines.*--no-quotes/],
    ['a.csv', 'id,text,n\n1,"To be,5\n2,or not",6', {}, /^line 2: a quote joins 2 lines/],
    ['a.tsv', 'id\ttext\n1\ta\\nb', {}, /^line 2: .*--escapes or --no-escapes/],
    ['a.tsv', 'id\ttext\n1\tC:\\dir', { escapes: true }, /^line 2: \\d .*--no-escapes/],
  ])

  test('a backslash after the first megabyte is not taken for text', async () => {
    const content = `id\ttext\n${lines(1100, (n) => `${n}\t${'word '.repeat(200)}`)}0\t\\N\n`
    expect(await refusal('a.tsv', content)).toMatch(/^line 1102: .*--escapes/)
  })
})

test.each([
  ['id', '2301.10000|1810.04800', 'text'],
  ['paper', '0704.0001|0704.0002', 'text'],
  ['version', '1.0|2.0', 'text'],
  ['doc_id', '12e3|45e6', 'text'],
  ['amount', '12345678901234.567|0.5', 'numeric'],
  ['ratio', '0.30000000000000004|0.5', 'double precision'],
  ['python', '3.9|3.10', 'numeric'],
  ['place', '{52.520008123,13.404954321}|{48.1,11.5}', 'double precision[]'],
  ['place', '{0.12345678901234567891,1}', 'numeric[]'],
  ['scores', '{0.5}|{1,2}', 'double precision[]'],
  ['vector_ids', '{16777217,2}', 'integer[]'],
  ['template', '{first name}|{last name}', 'text'],
  ['sparse_vector', '{1:0.5,3:1}/5', 'text'],
  ['mixed', '[1, "a"]', 'jsonb'],
  ['ring', '[[1.5, 2.5]]', 'jsonb'],
  ['metadata', '{}', 'jsonb'],
  ['metadata', "{'at': Timestamp('2024-01-31')}", 'text'],
])('a column %s of %s comes back as written, from %s', async (name, cells, type) => {
  const values = cells.split('|')
  const { table, types } = await load('a.tsv', `n\t${name}\n${values.map((value) => `1\t${value}\n`).join('')}`)
  expect(types[name]).toBe(type)
  expect(await db.value(`SELECT array_agg(${name}::text ORDER BY ctid) FROM ${table}`)).toEqual(values)
})

test.each([
  ['id,score\n1,0.1000\n2,0.2500', /read 0.1000 as a number/],
  ['id,embedding\n1,"[0.123456789012,1]"', /rounded the vectors/],
  ['id,born\n1,31/01/68', /two digits/],
  ['id,title\n1,Cafe\u0301', /separate accents/],
  ['id,title\n1,a', /found no vectors/],
])('%j has a note', async (content, note) => {
  expect((await load('a.csv', content)).notes).toMatch(note)
})

describe("Python's literals", () => {
  reads([
    [
      'a.tsv',
      `n\tx\n1\t{'a': 'b, c', 2: None, 'd': ("it's", True), 'e': (1,)}\n2\t[{'f':'None (1)'}]\n3\t{'g':1}`,
      { ignore: ['n'] },
      column('x', { a: 'b, c', 2: null, d: ["it's", true], e: [1] }, [{ f: 'None (1)' }], { g: 1 }),
    ],
  ])
})

describe('one JSON object', () => {
  const rows = [
    { id: 7, v: [1, 2] },
    { id: 8, v: [3, 4] },
  ]
  const indexed = (...keys: unknown[]) => rows.map((row, at) => ({ key: keys[at], ...row }))
  const grid = '{"a":{"x":1},"b":{"x":2}}'
  reads([
    ['a.json', '{"id":{"0":7,"1":8},"v":{"0":[1,2],"1":[3,4]}}', {}, rows],
    ['a.json', '{"id":{"3":7,"5":8},"v":{"3":[1,2],"5":[3,4]}}', {}, indexed(3, 5)],
    ['a.json', '{"id":{"p":7,"q":8},"v":{"p":[1,2],"q":[3,4]}}', {}, indexed('p', 'q')],
    ['a.json', '{"p":{"id":7,"v":[1,2]},"q":{"id":8,"v":[3,4]}}', {}, indexed('p', 'q')],
    ['a.json', '{"columns":["id","v"],"index":[0,1],"data":[[7,[1,2]],[8,[3,4]]]}', {}, rows],
    ['a.json', '{"id":[7,8],"v":[[1,2],[3,4]],"uris":null,"included":["v"]}', {}, rows],
    ['a.json', '{"id":[7,8],"v":[[1,2],[3,4]],"model":"m"}', {}, rows.map((row) => ({ ...row, model: 'm' }))],
    ['a.json', JSON.stringify({ id: 1, chunks: rows }), {}, [{ id: 1, chunks: rows }]],
    ['a.json', JSON.stringify({ title: 'x', items: rows }), {}, [{ title: 'x', items: rows }]],
    ['a.json', JSON.stringify({ count: 2, items: rows }), {}, rows],
    ['a.json', JSON.stringify({ data: rows }), { jsonLayout: 'record' }, [{ data: rows }]],
    ['a.json', JSON.stringify({ fields: ['id', 'v'], data: rows }), {}, rows],
    ['a.json', '{"a":{"x":1},"b":{"y":2}}', {}, [{ a: { x: 1 }, b: { y: 2 } }]],
    ['a.json', grid, { jsonLayout: 'columns' }, [{ key: 'x', a: 1, b: 2 }]],
    ['a.json', grid, { jsonLayout: 'keyed', ignore: ['key'] }, column('x', 1, 2)],
  ])
  refuses([
    ['a.json', grid, {}, /--json-layout keyed or columns/],
    ['a.json', '{"ids":["a"],"embeddings":[[1,2],[3,4]]}', {}, /"ids" has 1 items and "embeddings" has 2/],
  ])

  test('columns that run past the first megabyte', async () => {
    const ids = Array.from({ length: 2500 }, (_, id) => id)
    const content = JSON.stringify({ texts: ids.map(() => 'word '.repeat(100)), ids, v: ids.map((id) => [id, 0.5]) })
    const { rows } = await load('a.json', content, { ignore: ['texts'] })
    expect(rows).toEqual(ids.map((id) => ({ ids: id, v: [id, 0.5] })))
  })
})

describe('vectors in other places', () => {
  const base64 = (numbers: Float32Array | Float64Array) => Buffer.from(numbers.buffer).toString('base64')
  const packed = JSON.stringify({ embedding: base64(Float32Array.of(0.5, -2)) })
  const nested = '{"r":{"data":[{"embedding":[1,2]}]}}\n{"r":null}'
  const unnested = column('embedding', [1, 2], null)
  reads([
    ['a.jsonl', nested, { vectorColumn: 'r.data[0].embedding', ignore: ['r'] }, unnested],
    ['a.jsonl', nested, { vectorColumn: 'r.data.embedding', ignore: ['r'] }, unnested],
    ['a.tsv', "n\tr\n1\t{'v': [1, 2]}", { vectorColumn: 'r.v' }, [{ n: 1, r: { v: [1, 2] }, v: [1, 2] }]],
    ['a.jsonl', packed, { vectorColumn: 'embedding' }, column('embedding', [0.5, -2])],
    ['a.jsonl', packed, { types: { embedding: 'real[]' } }, column('embedding', [0.5, -2])],
    [
      'a.csv',
      `v\n${base64(Float64Array.of(1, 2))}`,
      { vectorColumn: 'v', vectorEncoding: 'float64' },
      column('v', [1, 2]),
    ],
    ['a.csv', 'v\n\\x003800c0', { vectorColumn: 'v', vectorEncoding: 'float16' }, column('v', [0.5, -2])],
    ['a.jsonl', '{"x":1,"y":2.5,"n":3}', { vectorFrom: 'x:y' }, [{ embedding: [1, 2.5], n: 3 }]],
    ['a.csv', 'v1,v2,v3\n1,2,3', {}, [{ v1: 1, v2: 2, v3: 3 }]],
    ['a.csv', 'v0,v1,v2,embedding\n1,2,3,[0.5]', {}, [{ v0: 1, v1: 2, v2: 3, embedding: [0.5] }]],
    ['a.vec', '3 2\n, 1 2 \n1999 3 4 \nnull 5 6 \n', { ignore: ['embedding'] }, column('key', ',', '1999', 'null')],
    ['a.txt', 'the 1 0\nof 0 1\n', { ignore: ['embedding'] }, column('key', 'the', 'of')],
    ['a.txt', '1 2\n7 0.5 1\n', {}, [{ key: '7', embedding: [0.5, 1] }]],
  ])
  refuses([
    ['a.jsonl', '{"r":[{"v":[1]},{"v":[2]}]}', { vectorColumn: 'r.v' }, /^line 1: .*list of 2.*\[0\]/],
    ['a.jsonl', '{"v":"AAAAAAA="}', { vectorColumn: 'v' }, /5 bytes .*--vector-encoding/],
    ['a.jsonl', '{"embedding":[[1,2],[3,4]]}', {}, /several vectors/],
    ['a.vec', '3 2\na 1 2\n', {}, /declares 3 words, but the file has 1/],
    ['a.txt', '1 2 3\n4 5 6\n', {}, /looks like data/],
    ['a.csv', 'embedding\n[1. 2. 3.]\nembedding_failed', {}, /^line 3, .*not a number/],
    ['a.vec', '1 3\na 1 2\n', {}, /^line 2: .*declares 3/],
    ['a.tsv', 'the\t0.5 1.5\nof\t2.5 3.5', {}, /looks like data/],
  ])

  test.each([
    [nested, 'r.data[0].embedding'],
    [packed, 'embedding'],
  ])('the note for %j gives the flag', async (content, path) => {
    expect((await load('a.jsonl', content)).notes).toContain(
      `found no vectors; if ${path} holds them, pass --vector-column '${path}'`,
    )
  })
})

describe('a flag that cannot apply', () => {
  const record = '{"id":1,"title":"x","r":{"a":1}}'
  refuses([
    ['a.jsonl', record, { delimiter: ';' }, /^--delimiter does not apply/],
    ['a.jsonl', record, { nulls: ['x'] }, /^--null does not apply/],
    ['a.jsonl', record, { header: false }, /--no-header.* does not apply/],
    ['a.jsonl', record, { ignore: ['titel'] }, /names "titel"/],
    ['a.jsonl', record, { ragged: ['title'] }, /^--ragged title does not apply/],
    ['a.jsonl', record, { vectorColumn: 'v' }, /^--vector-column v does not apply/],
    ['a.jsonl', record, { vectorColumn: 'r.v' }, /no row has a value there/],
    ['a.jsonl', record, { vectorColumn: 'title' }, /^line 1, column "title": .*not a number/],
    ['a.jsonl', record, { vectorType: 'real[]' }, /^--vector-type does not apply: found no vectors/],
    ['a.jsonl', '[1,2]', { vectorEncoding: 'int8' }, /^--vector-encoding does not apply/],
    ['a.csv', 'id\n1', { recordsKey: 'data' }, /^--records-key does not apply/],
    ['a.fbin', 'anything', { encoding: 'utf-8' }, /^--encoding does not apply/],
  ])

  test('options for a new table must describe an existing one', async () => {
    const content = 'id,price,embedding\n1,2.5,"[1,2]"'
    const options: Options = { primaryKey: 'id', types: { id: 'int8', price: 'numeric(6, 2)' }, vectorType: 'real[]' }
    const { table } = await load('a.csv', content, options)
    expect((await load('a.csv', content, { ...options, table, truncate: true })).rows).toHaveLength(1)
    const others: Options[] = [
      { primaryKey: 'price' },
      { types: { id: 'text' } },
      { types: { id: 'no such type' } },
      { types: { price: 'numeric(9,4)' } },
      { vectorType: 'halfvec' },
    ]
    for (const other of others) {
      expect(await refusal('a.csv', content, { ...other, table, truncate: true })).toMatch(
        /does not apply: table .* exists/,
      )
    }
  })
})

describe('a small file that unpacks into too much', () => {
  const numbers = `${'1,'.repeat(1_200_000)}1`
  const blanks = '\n'.repeat(20_000_000)
  test.each([
    ['vector.csv.gz', `id,embedding\n1,"[${numbers}]"`, /^line 2, .*the limit is 16000/],
    ['vector.jsonl.gz', `[1,2]\n[${numbers}]`, /^line 2, .*the limit is 16000/],
    ['list.jsonl.gz', `{"x":[${numbers}]}`, /^line 1, .*1,000,000 items/],
    ['nested.jsonl.gz', `{"x":{"v":[${numbers}]}}`, /^line 1, .*1,000,000 items/],
    ['cells.csv.gz', `a,b\n1,2\n${numbers}`, /^line 3: .*17600 cells/],
    ['blank.csv.gz', `a,b\n1,2\n${blanks}`, /^line 3: millions of blank lines/],
    ['blank.jsonl.gz', `{"a":1}${blanks}`, /millions of blank lines/],
    ['late.csv.gz', `${blanks}a,b`, /starts with .* blank lines/],
  ])('%s', async (name, content, message) => {
    expect(await refusal(name, gzipSync(content, { level: 1 }))).toMatch(message)
  })
})
