import { execFileSync } from 'node:child_process'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { gzipSync } from 'node:zlib'
import { expect, test } from 'vitest'
import { acornctl, acornctlError, acornctlJson } from '../client/acornctl.js'
import { checkout } from '../harness/index.js'
import { useLoader } from './loader.js'

const { db, folder, rowsOf, write } = useLoader()
const CSV = 'Export\n\nid,embedding\n1,"[1,2]"\n'

test('prints the rows, the columns and its decisions, with progress on stderr', async () => {
  const { status, stdout, stderr } = await acornctl(db, 'load --table shown', write('a.csv', CSV))
  expect(status).toBe(0)
  expect(stdout).toMatch(/^Loaded 1 row into the new table shown in .*embedding +real\[\].*note: skipped .*"Export"/s)
  expect(stderr).toMatch(/loading.*100%/)
})

test('passes each flag on', async () => {
  const path = write('a.dat', Buffer.from('1:x:"y:1.234:01/02/2024:0.5:2:Caf\x8e', 'latin1'))
  const flags =
    '--format csv --encoding macintosh --delimiter : --no-quotes --columns a,b,c,d,e,f,g,h --rename a=id --ignore c --null x ' +
    '--decimal , --date-order mdy --vector-from f:g --vector-column v --type id=bigint --primary-key id --no-analyze'
  const result = await acornctlJson(db, `load --table flagged ${flags}`, path)
  expect(result).toMatchObject({ table: 'flagged', created: true, rows: 1 })
  expect(result.columns[0]).toEqual({ name: 'id', type: 'bigint' })
  expect(await rowsOf('flagged')).toEqual([{ id: 1, b: null, d: 1234, e: '2024-01-02', v: [0.5, 2], h: 'Café' }])
  expect(await acornctlError(db, `load --table flagged ${flags}`, path)).toMatch(/^error: line 1: duplicate key/)
})

test('--dry-run changes nothing', async () => {
  const { stdout } = await acornctl(db, 'load --table dry --dry-run', write('a.csv', CSV))
  expect(stdout).toContain('Would load 1 row')
  expect(await db.value("SELECT to_regclass('dry')")).toBeNull()
})

test('names a file that it cannot read', async () => {
  expect(await acornctlError(db, 'load --table t', join(folder, 'absent.csv'))).toMatch(
    /absent\.csv: there is no such file/,
  )
})

test('takes several files, and the flags for vectors and backslashes', async () => {
  const files = [1, 2].map((id) => write(`${id}.tsv`, `id\tpath\tv\n${id}\tC:\\new\tAQL/BA==\n`))
  await acornctlJson(db, 'load --table several --no-escapes --vector-column v --vector-encoding int8', ...files)
  expect(await rowsOf('several')).toEqual([1, 2].map((id) => ({ id, path: 'C:\\new', v: [1, 2, -1, 4] })))
  expect(await acornctlError(db, 'load --table several -', ...files)).toContain('standard input')
})

const tsx = join(checkout, 'node_modules/.bin/tsx')
const shell = (script: string, input?: Buffer) =>
  execFileSync(
    'sh',
    ['-ec', `acornctl() { "${tsx}" "${checkout}/ts-client/src/cli/main.ts" "$@" --quiet; }\n${script}`],
    {
      cwd: folder,
      env: { ...process.env, DATABASE_URL: db.url },
      input,
      encoding: 'utf8',
    },
  )

test('reads standard input', async () => {
  shell('acornctl load - --table piped', gzipSync('{"id":1,"embedding":[1,2]}'))
  expect(await rowsOf('piped')).toEqual([{ id: 1, embedding: [1, 2] }])
})

test("the manual's first example prints what the manual shows", () => {
  const page = readFileSync(join(checkout, 'docs/loading.md'), 'utf8')
  const [, script = '', shown = ''] = /^```sh\n(.*?)^```\s+```text\n(.*?)^```/ms.exec(page) ?? []
  const untimed = (text: string) => text.replace(/ in [\d.]+ m?s\./, '')
  expect(shown).toContain('Loaded')
  expect(untimed(shell(script))).toBe(untimed(shown))
})
