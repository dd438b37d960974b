import { mkdirSync, readFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { type LoadProgress, loadFile } from 'kysely-acorn'
import { expect, test } from 'vitest'
import { lines, type Options, useLoader } from './loader.js'

const { db, folder, rowsOf, write } = useLoader()
let count = 0

/** Writes files into a new folder, and returns its path. */
function tree(files: Record<string, string | Uint8Array>): string {
  const root = `set${++count}`
  mkdirSync(join(folder, root))
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, root, name)), { recursive: true })
    write(join(root, name), content)
  }
  return join(folder, root)
}

async function load(input: string | string[], options: Options = {}) {
  const { table, notes } = await loadFile(db.pool, input, { table: `t${++count}`, analyze: false, ...options })
  return { rows: await rowsOf(table), notes: notes.join('\n') }
}

test('a folder, a glob and a list are each one load, in the order of their numbers', async () => {
  const root = tree({
    'part-10.jsonl': '[5,6]',
    'part-2.jsonl': '[1,2]\n[3,4]',
    'part-3.jsonl': '',
    _SUCCESS: '',
    'state.json': '{}',
  })
  const expected = [0, 1, 2].map((id) => ({ id, embedding: [2 * id + 1, 2 * id + 2] }))
  const list = ['part-2.jsonl', 'part-10.jsonl', 'part-2.jsonl'].map((name) => join(root, name))
  for (const input of [root, join(root, '*.jsonl'), list]) expect((await load(input)).rows).toEqual(expected)
})

test('columns match by name, and all the files decide their types', async () => {
  const first = `id,n\n${lines(1500, (id) => `${id},1`)}`
  const seen: LoadProgress[] = []
  const root = tree({ 'a.csv': first, 'b.csv': 'n,late,id\n0.5,x,0' })
  const { rows, notes } = await load(root, { onProgress: (progress) => seen.push(progress) })
  expect([rows.length, rows[0], rows.at(-1)]).toEqual([1501, { id: 1, n: 1, late: null }, { id: 0, n: 0.5, late: 'x' }])
  expect(notes).toMatch(/"late" is NULL for files that lack it, such as .*a\.csv/)
  expect(seen.at(-1)).toMatchObject({ bytes: first.length + 17, totalBytes: first.length + 17 })
})

test("a partitioned data set keeps the columns in its folders' names", async () => {
  const part = readFileSync(new URL('fixtures/polars-lz4.arrow', import.meta.url))
  const root = tree({ 'lang=a%2Fb/year=2020/0.arrow': part, 'lang=c/year=__HIVE_DEFAULT_PARTITION__/0.arrow': part })
  const { rows } = await load(root)
  expect(rows.map(({ lang, year, kind }) => `${lang} ${year} ${kind}`)).toEqual([
    'a/b 2020 a',
    'a/b 2020 b',
    'c null a',
    'c null b',
  ])
})

test.each([
  ['id,v\n2,"[1,2]"\n3', 3, /the row has 1 cell/],
  ['id,v\n2,"[1,2,3]"', 2, /3 dimensions/],
  ['id,v\n2,"[1,2]"\n\n1,"[1,2]"', 4, /duplicate key/],
])('a fault in %j names its file and line, and no file is loaded', async (content, line, message) => {
  const root = tree({ 'a.csv': 'id,v\n1,"[1,2]"', 'b.csv': content })
  const file = join(root, 'b.csv')
  const error = await load(root, { table: 'undone', primaryKey: 'id' }).catch((error) => error)
  expect(error).toMatchObject({ file, line, message: expect.stringMatching(message) })
  expect(error.message.startsWith(`${file}, line ${line}`)).toBe(true)
  expect(await db.value("SELECT to_regclass('undone')")).toBeNull()
})

test('refuses files that are not of one kind, and names that find none', async () => {
  const root = tree({ 'a.csv': 'id\n1', 'b.jsonl': '{"id":2}' })
  await expect(load(root)).rejects.toThrow(/several formats.*glob/)
  await expect(load(join(root, '*'))).rejects.toThrow(/b\.jsonl: its format/)
  await expect(load(join(root, '*.npy'))).rejects.toThrow('no file matches')
  await expect(load(tree({ 'notes.doc': 'x' }))).rejects.toThrow('no file of a known format')
})

test('a name with brackets is a file before it is a glob', async () => {
  expect((await load(join(tree({ '[a].csv': 'id\n1', 'a.csv': 'id\n2' }), '[a].csv'))).rows).toEqual([{ id: 1 }])
})
