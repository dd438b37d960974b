import { gzipSync } from 'node:zlib'
import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { lines, type Options, useLoader } from './loader.js'

const { db, load, refusal } = useLoader()

describe('a bad or ambiguous file is refused with its line and cause', () => {
  const good = 'id,price,embedding\n1,2.5,"[1,2]"\n2,3.5,"[3,4]"\n\n'
  test.each<[string, string | Uint8Array, RegExp]>([
    ['a.csv', `${good}3,abc,"[5,6]"`, /^line 5, column "price": "abc" does not fit a column of numbers/],
    ['a.csv', `${good}3,1,"[5,6,7]"`, /^line 5, column "embedding": .* 3 dimensions, .* have 2/],
    ['a.csv', `${good}3,1,"[5,x]"`, /^line 5, .*element 2 .*"x", is not a number/],
    ['a.csv', `${good}3,1,"[nan,1]"`, /^line 5, .*element 1 .*not a finite number/],
    ['a.csv', `${good}3,1,"[1,1e39]"`, /^line 5, .*element 2 .*out of range/],
    ['a.csv', `${good}3,1,[]`, /^line 5, .*empty/],
    ['a.csv', `${good}3,1,[1. ... 2.]`, /^line 5, .*shortened/],
    ['a.csv', `${good}3,1,"[1,5, 2,5]"`, /^line 5, .*decimal marks or separators/],
    ['a.csv', `${good}3,1`, /^line 5: the row has 2 cells, but the header has 3/],
    ['a.csv', `${good}3,1,5,"[5,6]"`, /^line 5: the row has 4 cells/],
    ['a.csv', `${good}3,1,"[5,6]\n`, /^line 5: a quote is never closed/],
    ['a.csv', 'id,text\n1,"two\nlines"\n2,"say \\"hi\\""', /^line 4: text follows the quote/],
    ['a.csv', 'id,v0,v1,v2\n1,1,2,3\n2,1,,3', /^line 3, .*element 2 /],
    ['a.csv', 'id,text\n1,a\0b', /^line 2, .*NUL/],
    ['a.csv', 'id,id\n1,2', /^line 1: two columns are named "id"/],
    ['a.csv', '1,foo\n2,bar', /^line 1: this looks like data.*--columns/],
    ['a.csv', '1;foo;[0.1,0.2]\n2;bar;[0.3,0.4]', /^line 1: this looks like data/],
    ['a.csv', 'text\nhello, world\nfoo\nbar', /^line 2: the row has 2 cells/],
    ['a.csv', 'id,day\n1,01/02/2024', /^line 2, .*--date-order/],
    ['a.csv', 'id,day\n1,31/01/2024\n2,30/01/2024\n3,01/31/2024', /^line 4, .*not a date with the day first/],
    ['a.csv', 'id,released\n1,45322', /^line 2, .*serial number/],
    ['a.csv', 'id;price\n1;1.234', /^line 2, .*--decimal/],
    ['a.csv', 'id,price\n1,$1\n2,€2\n3,$3', /^line 3, .*"€2"/],
    ['a.csv', '', /empty/],
    ['a.csv', 'PK\x03\x04', /zip archive/],
    ['a.csv.gz', gzipSync(good).subarray(0, -6), /gzip file is damaged or cut short/],
    ['a.jsonl', '{"a":1}\n{"a":[1,\n{"a":3}\n', /^line 2: a bracket is never closed/],
    ['a.jsonl', '{"a":1}\n\n{\'a\':2}', /^line 3: expected a key in double quotes/],
    ['a.jsonl', '{"a":1,"a":2}', /^line 1: .*"a" twice/],
    ['a.jsonl', '{"a":{"b":1}}\n{"a":{"b":}}', /^line 2, column "a": .*not JSON/],
    ['a.jsonl', '{"a":1}\n7', /^line 2: expected an object/],
    ['a.json', '[{"a":1},\n{"a":2},\n', /^line 3: .*cut short/],
    ['a.json', '[{"embedding":[1,2]},{"embedding":[1,null]}]', /^row 2, .*element 2/],
    ['a.json', '{"a":[{"x":1}],"b":[{"x":2}]}', /"a" or "b"; choose with --records-key/],
  ])('%s %j', async (name, content, message) => {
    expect(await refusal(name, content)).toMatch(message)
  })
})

test.each<[string, string, Options, object[]]>([
  ['a.csv', 'day\n01/02/2024', { dateOrder: 'mdy' }, [{ day: '2024-01-02' }]],
  ['a.csv', 'a;b\n1;1.234', { decimal: ',' }, [{ a: 1, b: 1234 }]],
  ['a.csv', '1,foo', { header: ['id', 'name'] }, [{ id: 1, name: 'foo' }]],
  ['a.csv', '1,foo', { header: false }, [{ column1: 1, column2: 'foo' }]],
  ['a.csv', 'x,"y\na,b\nc,d', { header: 2 }, [{ a: 'c', b: 'd' }]],
  [
    'a.csv',
    'a,b\n"x,NA\ny,\\N',
    { quotes: false, nulls: ['\\N'] },
    [
      { a: '"x', b: 'NA' },
      { a: 'y', b: null },
    ],
  ],
  ['a.csv', 'A b,c\n x ,"1\r\n2"', { verbatim: true }, [{ 'A b': ' x ', c: '1\r\n2' }]],
  ['a.csv', 'a,b\n" x ",1', {}, [{ a: ' x ', b: 1 }]],
  ['a.csv', 'id,x,y\n1,2,3', { vectorFrom: 'x:y', vectorColumn: 'at' }, [{ id: 1, at: [2, 3] }]],
  ['a.csv', 'a,b,c\n1,2,3', { rename: { a: 'id' }, ignore: ['b'], types: { c: 'text' } }, [{ id: 1, c: '3' }]],
  ['a.csv', 'scores\n[0.5]\n"[1,2]"', { ragged: ['scores'] }, [{ scores: [0.5] }, { scores: [1, 2] }]],
  ['a.csv', 'Export\n\nembedding\n"[1,2]"', {}, [{ embedding: [1, 2] }]],
  ['a.csv', ',0,1,2\n7,0.5,1,2', {}, [{ column1: 7, embedding: [0.5, 1, 2] }]],
  [
    'a.csv',
    'word,embedding\nthe,"[1,2]"\ntotal,"[3,4]"',
    {},
    [
      { word: 'the', embedding: [1, 2] },
      { word: 'total', embedding: [3, 4] },
    ],
  ],
  ['a.csv', 'a,b,c\nx,1,2\nTotal,3,\ny,4,5', { ignore: ['b', 'c'] }, [{ a: 'x' }, { a: 'Total' }, { a: 'y' }]],
  ['a.tsv', 'a\tb\n"Hi" she said\t5" disk', {}, [{ a: '"Hi" she said', b: '5" disk' }]],
  ['a.txt', '5.0e-01 1.0e+00 2.0e+00\n', {}, [{ id: 0, embedding: [0.5, 1, 2] }]],
  [
    'a.txt',
    'the 0.5 1.5\n" 2.5 3.5\n',
    {},
    [
      { key: 'the', embedding: [0.5, 1.5] },
      { key: '"', embedding: [2.5, 3.5] },
    ],
  ],
  [
    'a.json',
    '[[1,2],[3,4]]',
    {},
    [
      { id: 0, embedding: [1, 2] },
      { id: 1, embedding: [3, 4] },
    ],
  ],
  ['a.json', '{"n":2,"words":{"cat":[1,2]}}', { recordsKey: 'words' }, [{ key: 'cat', embedding: [1, 2] }]],
  ['a.jsonl', '{"a":1,"parts":[{"b":2}]}', {}, [{ a: 1, parts: [{ b: 2 }] }]],
  ['a.jsonl', '{"__proto__":"x","a\\"; --":""}', {}, [JSON.parse('{"__proto__":"x","a\\"; --":""}')]],
])('%s %j with %j', async (name, content, options, rows) => {
  expect((await load(name, content, options)).rows).toEqual(rows)
})

describe('types', () => {
  test.each([
    ['1|3000000000', 'bigint', ['1', '3000000000']],
    ['1|12345678901234567890123', 'numeric', ['1', '12345678901234567890123']],
    ['1.0|N/A', 'integer', ['1', null]],
    ['00501|12345', 'text', ['00501', '12345']],
    ['NA|Norway', 'text', ['NA', 'Norway']],
    ['2024-01-31 1:05 PM|2024-02-01', 'timestamp without time zone', ['2024-01-31 13:05:00', '2024-02-01 00:00:00']],
    ['A0EEBC99-9C0B-4EF8-BB6D-6BB9BD380A11', 'uuid', ['a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11']],
    ["['a', 'b c']|{d}|[]", 'text[]', ['{a,"b c"}', '{d}', '{}']],
    ['[1, 2]|[3]', 'integer[]', ['{1,2}', '{3}']],
    ['{"a": 12345678901234567890}', 'jsonb', ['{"a": 12345678901234567890}']],
  ])('%s is %s', async (cells, type, values) => {
    const { table, types } = await load(
      'a.tsv',
      `id\tx\n${cells
        .split('|')
        .map((cell) => `1\t${cell}\n`)
        .join('')}`,
    )
    expect(types.x).toBe(type)
    expect(await db.value(`SELECT array_agg(x::text ORDER BY ctid) FROM ${table}`)).toEqual(values)
  })

  test('a file with only a header makes an empty table that takes vectors', async () => {
    expect(await load('a.csv', 'title,embedding\n')).toMatchObject({
      rows: [],
      types: { title: 'text', embedding: 'real[]' },
    })
  })

  test('the last row of a long file still decides', async () => {
    const body = lines(30_000, (n) => `${n},${n},01/02/2024,${'words '.repeat(10)}`)
    const { rows, types } = await load('a.csv', `id,amount,day,text\n${body}3000000000,0.5,12/31/2024,end\n`)
    expect(types).toMatchObject({ id: 'bigint', amount: 'double precision', day: 'date' })
    expect([rows.length, rows[0].day, rows.at(-1).amount]).toEqual([30_001, '2024-01-02', 0.5])
  })

  test('a key that only the last record has becomes a column', async () => {
    const { rows } = await load(
      'a.jsonl',
      `${lines(20_000, (n) => JSON.stringify({ n, text: 'x'.repeat(60) }))}{"late":true}`,
    )
    expect([rows.length, rows[0].late, rows.at(-1)]).toEqual([20_001, null, { n: null, text: null, late: true }])
  })
})

describe('any text survives, wherever the chunks of the file end', () => {
  const piece = fc.constantFrom('"', ',', '\n', '\r\n', '\\', ' ', '\t', 'é', '語', '😀', '[', '}', 'word', '//', '1')
  const texts = fc
    .sample(fc.array(piece, { minLength: 1, maxLength: 300, size: 'max' }), { seed: 5, numRuns: 4000 })
    .map((pieces) => pieces.join(''))
  const rows = texts.map((text, id) => ({ id, text }))
  const csv = `id,text\r\n${rows.map(({ id, text }) => `${id},"${text.replaceAll('"', '""')}"\r\n`).join('')}`

  test.each<[string, string | Buffer]>([
    ['a.csv', csv],
    ['utf16.csv.gz', gzipSync(Buffer.from(`\ufeff${csv}`, 'utf16le'))],
    ['a.jsonl', rows.map((row) => JSON.stringify(row)).join('\n')],
    ['a.json', JSON.stringify({ rows }, null, 1)],
  ])('%s', async (name, content) => {
    const loaded = await load(name, content, { verbatim: true, types: { text: 'text' } })
    expect(loaded.rows.toSorted((a, b) => a.id - b.id)).toEqual(rows)
  })

  test('and lines are counted as an editor counts them', async () => {
    expect(await refusal('a.csv', `${csv}1,2,3`)).toMatch(new RegExp(`^line ${csv.split('\n').length}: `))
  })
})
