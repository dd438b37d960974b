import { readFileSync, writeFileSync } from 'node:fs'
import { afterAll, beforeAll, describe, expect, it } from 'vitest'
import { below, sequence } from '../data/random.js'
import { type Database, useCluster } from '../harness/index.js'
import { BODY_START, PAGE_SIZE, type Page, pagesOf, relationFile } from './index-file.js'
import { createItems, expectSound, indexOn, itemRows, queryVector, STRATEGIES, searchIndex } from './items.js'

/** Changes the first page of a run in place. */
type Damage = [name: string, run: string, change: (page: Buffer, file: Page[]) => unknown]

const WIPED_RUNS = ['meta', 'rows', 'codes', 'lists', 'cells', 'groups', 'nulls', 'values', 'lane 0', 'lane 1']
const FIRST_TID = BODY_START + 64

/** Every search that meets one of these raises an error. */
const FATAL: Damage[] = [
  ...WIPED_RUNS.map((run): Damage => [`a zeroed page of ${run}`, run, (page) => page.fill(0)]),
  ['a page in the wrong place', 'codes', (page, file) => file.findLast(({ run }) => run === 'codes')!.bytes.copy(page)],
  ['a changed count', 'meta', (page) => page.writeUInt32LE(9999, BODY_START + 44)],
  ['a live row with no heap pointer', 'rows', (page) => page.fill(0, FIRST_TID, FIRST_TID + 6 * 256)],
  ['lists with impossible lengths', 'lists', (page) => page.fill(0xff, BODY_START)],
  ['a dictionary page that claims to be empty', 'values', (page) => page.writeUInt32LE(0, BODY_START)],
]

/** A search cannot tell these from good data. The last element says whether the checker needs the table. */
const SUBTLE: [...Damage, RegExp, boolean][] = [
  [
    'a changed code',
    'codes',
    (page) => page.writeUInt8(page[BODY_START + 20]! ^ 64, BODY_START + 20),
    /match its header/,
    false,
  ],
  ['a shifted code', 'codes', (page) => page.writeFloatLE(5, BODY_START), /not its row's vector/, true],
  ['an edge to nowhere', 'lists', (page) => page.writeUInt32LE(4e9, BODY_START + 8), /does not exist/, false],
  ['an edge to itself', 'upper lists', (page) => page.writeUInt32LE(15, BODY_START + 8), /itself/, false],
  ['a live row that is free', 'rows', (page) => page.fill(0, BODY_START + 32, BODY_START + 33), /not in use/, false],
  ['a repeated row', 'rows', (page) => page.copy(page, FIRST_TID, FIRST_TID + 6, FIRST_TID + 12), /twice/, false],
  ['a row beyond the table', 'rows', (page) => page.writeUInt16LE(7, FIRST_TID), /beyond the end/, false],
  ['a cell beyond the nodes', 'cells', (page) => page.writeUInt32LE(4e9, BODY_START), /outside the nodes/, false],
  ['a key out of bounds', 'lane 0', (page) => page.writeInt32LE(77, BODY_START + 56), /outside the bounds/, false],
  ['a changed text', 'values', (page) => page.write('N', PAGE_SIZE - 1), /not its row's value/, true],
]

const OTHER: Record<string, (file: Buffer) => Buffer> = {
  future: (file) => file.fill(3, BODY_START + 4, BODY_START + 5),
  cut: (file) => file.subarray(0, 4 * PAGE_SIZE),
  header: (file) => {
    // Bounds that PostgreSQL accepts, and that no page of the index has.
    for (const { bytes } of pagesOf(file)) bytes.fill(Buffer.from([64, 0, 0, 16, 0, 16]), 12, 18)
    return file
  },
}
const NOISE = 24

const cluster = useCluster()
let db: Database
const blocks = new Map<string, number>()

// Each case has a copy of one table, so that a single restart serves them all.
beforeAll(async () => {
  db = await cluster.createDatabase()
  await createItems(db, 'items', 600, { indexed: false })
  const edits = new Map<string, (file: Buffer) => Buffer>(Object.entries(OTHER))
  for (const [prefix, cases] of Object.entries({ fatal: FATAL, subtle: SUBTLE })) {
    for (const [n, [, run, change]] of cases.entries()) {
      edits.set(`${prefix}${n}`, (file) => {
        const page = pagesOf(file).find((page) => page.run === run)!
        blocks.set(`${prefix}${n}`, page.block)
        change(page.bytes, pagesOf(file))
        return file
      })
    }
  }
  for (const n of sequence(NOISE)) {
    edits.set(`noise${n}`, (file) => {
      const runs = [...new Set(pagesOf(file).map(({ run }) => run))].filter((run) => run !== 'meta')
      for (const { bytes } of pagesOf(file).filter(({ run }) => run === runs[n % runs.length])) {
        for (let at = BODY_START; at < PAGE_SIZE; at += 1 + below(n < NOISE / 2 ? 1 : 200, n, -at))
          bytes[at] = below(256, n, at)
      }
      return file
    })
  }
  const paths = new Map<string, string>()
  for (const table of edits.keys()) {
    await db.query(`CREATE TABLE ${table} WITH (autovacuum_enabled = off) AS TABLE items;
                    ${indexOn(table, { options: 'WITH (m = 16)' })}`)
    paths.set(table, await relationFile(cluster, db, `${table}_idx`))
  }
  await db.close()
  await cluster.stop()
  for (const [table, path] of paths) writeFileSync(path, edits.get(table)!(readFileSync(path)))
  await cluster.start()
})

afterAll(() => expect(cluster.log()).not.toMatch(/terminated by signal|PANIC|was not closed|leak/))

const check = (table: string, heap = true) => db.query('SELECT acorn_check($1, $2)', [`${table}_idx`, heap])
const corrupted = (table: string, invariant = /./) => ({
  code: 'XX002',
  message: expect.stringMatching(
    `^index "${table}_idx" is corrupted at block ${blocks.get(table)}: .*${invariant.source}`,
  ),
  hint: expect.stringContaining('REINDEX'),
})

/** Searches from the vector of node 0 too, so that the walk is sure to read the first page of each run. */
async function searchEveryWay(table: string) {
  const first = await db.value<number[]>(`SELECT embedding FROM items WHERE ctid =
    (SELECT heap_tid FROM acorn_graph('header_idx') WHERE node = 0 AND level = 0)`)
  for (const vector of [`'{${first}}'::real[]`, queryVector(1)]) {
    for (const strategy of STRATEGIES) {
      const search = { table, distance: `embedding <-> ${vector}`, strategy }
      await searchIndex(db, { ...search, limit: 5 })
      await searchIndex(db, { ...search, where: "label < 8 AND name LIKE 'n%1'" })
      await searchIndex(db, search)
    }
    // So small a table can be searched from its cells alone. A descent has to follow edges.
    await db.query('SET acorn.seeding = descent; SET acorn.ef_search = 40')
    const walk = searchIndex(db, { table, distance: `embedding <-> ${vector}`, strategy: 'graph', limit: 5 })
    await walk.finally(() => db.query('RESET acorn.seeding; RESET acorn.ef_search'))
  }
}

/** Runs what users would, and returns the errors. */
async function errorsOf(table: string): Promise<string[]> {
  const errors: string[] = []
  const note = ({ code, message }: { code: string; message: string }) => errors.push(`${code} ${message}`)
  await searchEveryWay(table).catch(note)
  await db.query(`SELECT FROM acorn_index_info('${table}_idx')`).catch(note)
  await db.query(`INSERT INTO ${table} ${itemRows(601, 700)}`).catch(note)
  await db.query(`DELETE FROM ${table} WHERE id % 5 = 0`)
  await db.query(`VACUUM ${table}`).catch(note)
  return errors
}

// The index's own error, and PostgreSQL's for a block that lies beyond a file.
const unexpected = (errors: string[]) =>
  errors.filter((error) => !/^XX002|could not read block|target block/.test(error))

describe('a damaged page', () => {
  it.each(FATAL.map(([name], n) => [name, `fatal${n}`]))('%s stops the checker and a search', async (_, table) => {
    await expect(check(table, false)).rejects.toMatchObject(corrupted(table))
    await expect(searchEveryWay(table)).rejects.toMatchObject(corrupted(table))
    expect(unexpected(await errorsOf(table))).toEqual([])
  })

  it.each(SUBTLE.map((damage, n) => [damage[0], `subtle${n}`, damage[3], damage[4]] as const))(
    '%s is found by the checker',
    async (name, table, invariant, needsTable) => {
      if (needsTable) await check(table, false)
      // A text is compared through the lane that refers to it, so the error names that block.
      const where = name === 'a changed text' ? { message: expect.stringMatching(invariant) } : {}
      await expect(check(table, needsTable)).rejects.toMatchObject({ ...corrupted(table, invariant), ...where })
      expect(unexpected(await errorsOf(table))).toEqual([])
    },
  )

  it('full of noise gives errors and no crash', async () => {
    const errors = []
    for (const n of sequence(NOISE)) errors.push(...(await errorsOf(`noise${n}`)))
    expect(errors.length).toBeGreaterThan(0)
    expect(unexpected(errors)).toEqual([])
  })

  it('with odd bounds in its header loses no write', async () => {
    await db.query(`INSERT INTO header ${itemRows(601, 700)}`)
    await expectSound(db, 'header')
  })

  it('is mended by REINDEX, and can be dropped', async () => {
    await db.query('REINDEX INDEX fatal0_idx')
    await expectSound(db, 'fatal0')
    await db.query('DROP INDEX fatal1_idx')
  })
})

it('a file that was cut short gives errors', async () => {
  await expect(check('cut')).rejects.toMatchObject({
    code: 'XX002',
    message: expect.stringContaining('beyond the end'),
  })
  await expect(searchEveryWay('cut')).rejects.toMatchObject({ code: 'XX001' })
})

it('an unknown format version is refused until the index is rebuilt', async () => {
  const refusal = {
    code: '0A000',
    message: expect.stringContaining('format version 3'),
    hint: expect.stringContaining('REINDEX'),
  }
  await expect(check('future')).rejects.toMatchObject(refusal)
  await expect(searchEveryWay('future')).rejects.toMatchObject(refusal)
  await expect(db.query(`INSERT INTO future ${itemRows(601, 601)}`)).rejects.toMatchObject(refusal)
  expect(await db.value('SELECT count(*)::int FROM future')).toBe(600)
  await db.query('REINDEX INDEX future_idx')
  await expectSound(db, 'future')
})
