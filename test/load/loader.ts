import { mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { LoadError, type LoadFileOptions, loadFile } from 'kysely-acorn'
import { afterAll, expect } from 'vitest'
import { useDatabase } from '../harness/index.js'

export type Options = Partial<LoadFileOptions>

/** A database and a folder for one test file, and ways to load content from one into the other. */
export function useLoader(extensions: string[] = []) {
  const db = useDatabase({ extensions })
  const folder = mkdtempSync(join(tmpdir(), 'acorn-load-test-'))
  afterAll(() => rmSync(folder, { recursive: true }))
  let count = 0

  const write = (name: string, content: string | Uint8Array) => {
    writeFileSync(join(folder, name), content)
    return join(folder, name)
  }
  /** In the order in which they were stored, with values as JSON has them. */
  const rowsOf = async (table: string) =>
    (await db.rows(`SELECT to_jsonb(stored) AS row FROM ${table} stored ORDER BY ctid`)).map(({ row }) => row)

  async function load(name: string, content: string | Uint8Array, options: Options = {}) {
    const { table, columns, notes } = await loadFile(db.pool, write(name, content), {
      table: `t${++count}`,
      analyze: false,
      ...options,
    })
    const types = Object.fromEntries(columns.map(({ name, type }) => [name, type]))
    return { table, types, notes: notes.join('\n'), rows: await rowsOf(table) }
  }

  /** The message of a load that must fail, and must leave the database as it was. */
  async function refusal(name: string, content: string | Uint8Array, options: Options = {}): Promise<string> {
    const table = options.table ?? `t${++count}`
    const state = async () => (await db.value('SELECT to_regclass($1)', [table])) && rowsOf(table)
    const before = await state()
    const error = await load(name, content, { ...options, table }).catch((error) => error)
    expect(error).toBeInstanceOf(LoadError)
    expect(await state()).toEqual(before)
    return error.message
  }

  return { db, folder, write, rowsOf, load, refusal }
}

/** Lines 1 to `count` of something. */
export function lines(count: number, line: (n: number) => string): string {
  return Array.from({ length: count }, (_, n) => `${line(n + 1)}\n`).join('')
}
