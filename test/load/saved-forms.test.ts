// A file as people save it gives the same table as a clean one.
import { gzipSync } from 'node:zlib'
import iconv from 'iconv-lite'
import { describe, expect, test } from 'vitest'
import { lines, useLoader } from './loader.js'

const { load, refusal } = useLoader()

const ROWS = [
  { id: 1, title: 'Café crème', unit_price: 1280.5, released: '2024-01-31', sold: true, embedding: [0.5, -2, 3] },
  { id: 2, title: 'Müller', unit_price: -4.25, released: '2023-11-02', sold: false, embedding: [1, 2, 0.25] },
]
const TYPES = {
  id: 'integer',
  title: 'text',
  unit_price: 'double precision',
  released: 'date',
  sold: 'boolean',
  embedding: 'real[]',
}
const HEADER = 'id,title,unit_price,released,sold,embedding\n'
const FIRST = '1,Café crème,1280.5,2024-01-31,true,"[0.5,-2,3]"\n'
const SECOND = '2,Müller,-4.25,2023-11-02,false,"[1,2,0.25]"\n'
const CSV = HEADER + FIRST + SECOND
const separated = (by: string) => CSV.replace(/"[^"]*"|,/g, (part) => (part === ',' ? by : part))
const prices = (first: string, second: string, text = CSV) =>
  text.replace('1280.5', () => first).replace('-4.25', () => second)
const dates = (first: string, second: string) => CSV.replace('2024-01-31', first).replace('2023-11-02', second)
const vectors = (first: string, second: string) => CSV.replace('"[0.5,-2,3]"', first).replace('"[1,2,0.25]"', second)
const JSONL = ROWS.map((row) => `${JSON.stringify(row)}\n`).join('')

async function expectClean(name: string, content: string | Uint8Array) {
  const { rows, types } = await load(name, content)
  expect(rows).toEqual(ROWS)
  expect(types).toEqual(TYPES)
}

test.each<[string, string | Uint8Array]>([
  ['as it is', CSV],
  ['gzipped, under any name', gzipSync(CSV)],
  ['with a byte-order mark', `\ufeff${CSV}`],
  ...['utf-16le', 'utf-16be', 'utf-32le'].map((name): [string, Buffer] => [
    `in ${name}`,
    iconv.encode(CSV, name, { addBOM: true }),
  ]),
  ['in UTF-16 with no mark', iconv.encode(CSV, 'utf-16le')],
  ['in windows-1252', iconv.encode(CSV, 'windows-1252')],
  ['with decomposed accents', CSV.normalize('NFD')],
  ['with CRLF', CSV.replaceAll('\n', '\r\n')],
  ['with CR', CSV.replaceAll('\n', '\r')],
  ['with no last line end', CSV.trim()],
  ['with tabs', separated('\t')],
  ['with bars', separated('|')],
  ['with spaces around commas', separated(' , ')],
  ['with a sep= line', `sep=;\n${separated(';')}`],
  ['with every cell quoted', CSV.replace(/"[^"]*"|[^,\n]+/g, (cell) => (cell[0] === '"' ? cell : `"${cell}"`))],
  ['with semicolons and decimal commas', prices('1.280,5', '-4,25', separated(';'))],
  ['with thousands commas and brackets', prices('"1,280.5"', '(4.25)')],
  ['with dollars', prices('"$1,280.50"', '-$4.25')],
  ['with euros', prices('1\u00a0280,50 €', '−4,25 €', separated(';'))],
  ['with exponents', prices('1.2805E+03', '-425e-2')],
  ['with a title', `Sales, all shops\n\n${CSV}`],
  ['with a padded title', `Sales,,,,,\n,,,,,\n${CSV}`],
  ['with comments', `# exported 2024-05-01\n# by hand\n${CSV}`],
  ['with names of groups', `Item,,Sale,,,\n${CSV}`],
  ['with units', `${HEADER},,$,,,\n${FIRST}${SECOND}`],
  ['with dashes below the header', `${HEADER}--,-----,-,,,\n${FIRST}${SECOND}`],
  ['with totals', `${CSV}Total,,1276.25,,,\n`],
  ['with empty rows', `${HEADER}\n${FIRST},,,,,\n  \n${SECOND}\n\n`],
  ['with empty outer columns', CSV.replace(/^.+$/gm, ',$&,')],
  ['joined from two files', `${HEADER}${FIRST}\ufeff${HEADER}${SECOND}`],
  ['in a code fence', `\`\`\`csv\n${CSV}\`\`\`\n`],
  ['with a header of words', `ID,Title,Unit Price ,Released,SOLD,Embedding\n${FIRST}${SECOND}`],
  ['with other truth values', CSV.replace('true', 'YES').replace('false', 'No')],
  ['with the day first', dates('31/01/2024', '02/11/2023')],
  ['with the month first', dates('1/31/24', '11/2/23')],
  ['with dotted dates', dates('31.01.2024', '2.11.2023')],
  ['with month names', dates('31 Jan 2024', '"November 2, 2023"')],
  ['with spaced vectors', vectors('"[0.5, -2, 3]"', '"[ 1, 2, 0.25 ]"')],
  ['with PostgreSQL arrays', vectors('"{0.5,-2,3}"', '"{1,2,0.25}"')],
  ['with NumPy vectors', vectors('[ 0.5 -2.   3. ]', '"[1.0e+00 2.0e+00\n 2.5e-01]"')],
  [
    'with the repr of an array',
    vectors('"array([0.5, -2, 3], dtype=float32)"', '"[np.float32(1.0), np.float32(2.0), np.float32(0.25)]"'),
  ],
  ['with unquoted vectors', vectors('[0.5,-2,3]', '{1, 2, 0.25}')],
  ['with a column for each element', vectors('0.5,-2,3', '1,2,0.25').replace('embedding', 'dim_0,dim_1,dim_2')],
])('CSV %s', (_, content) => expectClean('items.csv', content))

test.each<[string, string, string | Uint8Array]>([
  ['lines', 'items.jsonl', JSONL],
  ['lines, gzipped', 'ITEMS.NDJSON.GZ', gzipSync(JSONL)],
  [
    'lines in UTF-16 with CRLF',
    'items.jsonl',
    iconv.encode(JSONL.replaceAll('\n', '\r\n\r\n'), 'utf-16le', { addBOM: true }),
  ],
  ['lines named .json', 'items.json', JSONL],
  ['lines with no extension', 'items', JSONL],
  ['an array', 'items.json', JSON.stringify(ROWS)],
  ['an array named .jsonl', 'items.jsonl', JSON.stringify(ROWS, null, 2)],
  ['an array with a comment and a last comma', 'items.json', `// items\n[${JSONL.replaceAll('\n', ',\n')}]`],
  ['an array in an object', 'items.json', JSON.stringify({ model: 'm', data: ROWS, usage: { tokens: [1] } }, null, 1)],
])('JSON as %s', (_, name, content) => expectClean(name, content))

describe('code pages', () => {
  const file = (words: string[], encoding: string) =>
    iconv.encode(`id,title\n${words.map((word, n) => `${n},${word}\n`).join('')}`, encoding)

  test.each([
    ['windows-1252', ['“Größe” – 5 €', 'São João', 'ÉCOLE']],
    ['windows-1250', ['Żółta łódź podwodna', 'Książka dla dzieci', 'Świeży chleb']],
    ['windows-1251', ['Красные кроссовки для бега', 'Настольная лампа и книга', 'Это очень хороший подарок']],
    ['windows-1254', ['Kırmızı koşu ayakkabısı', 'Bu çok güzel bir kitap değil']],
    ['shift_jis', ['赤いランニングシューズ', 'これは良い本です']],
    ['gb18030', ['红色的跑步鞋子', '这是一本很好的书']],
    ['euc-kr', ['빨간 운동화', '이것은 좋은 책입니다']],
  ])('%s is detected, and named in a note', async (encoding, words) => {
    const { rows, notes } = await load('words.csv', file(words, encoding))
    expect(rows.map(({ title }) => title)).toEqual(words)
    expect(notes).toContain(encoding)
  })

  test('an unclear one is asked for, with the readings', async () => {
    const content = file(['plain', 'Café crème'], 'macintosh')
    expect(await refusal('words.csv', content)).toMatch(/^line 3: .*"Café crème" in macintosh.*--encoding/)
    expect((await load('words.csv', content, { encoding: 'macintosh' })).rows[1].title).toBe('Café crème')
    expect(await refusal('words.csv', content, { encoding: 'klingon' })).toContain('not a known encoding')
  })

  test('a word or two of another script is too little to go by', async () => {
    expect(await refusal('words.csv', file(['땀섧깅 녕놋'], 'cp949'))).toMatch(/^line 2: .*--encoding/)
  })

  const filler = Buffer.from(lines(15_000, (n) => `${n},${'plain words '.repeat(7)}`))

  test('one that shows only after a megabyte', async () => {
    const content = Buffer.concat([Buffer.from('id,title\n'), filler, Buffer.from('0,Café\n', 'latin1')])
    expect((await load('late.csv', content)).rows.at(-1).title).toBe('Café')
  })

  test.each([
    ['utf8', 'latin1'],
    ['latin1', 'utf8'],
  ] as const)('%s and then %s is refused at the change', async (first, second) => {
    const content = Buffer.concat([Buffer.from('id,title\n0,Café\n', first), filler, Buffer.from('0,Café\n', second)])
    expect(await refusal('mixed.csv', content)).toMatch(/^line 15003: .*UTF-8/)
  })
})
