import { readdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { CamelCasePlugin, Migrator, sql } from 'kysely'
import { createAcornIndex, dropAcornIndex, type Migration, migrateDown, migrateUp, migrationStatus } from 'kysely-acorn'
import { beforeEach, expect, test } from 'vitest'
import { useDatabase, waitFor } from '../harness/index.js'
import { acornctl, acornctlError, acornctlJson, temporaryFolder } from './acornctl.js'
import { createItems, holdUpBuilds, indexNames, kysely } from './items.js'

const database = useDatabase()
const db = () => kysely(database)
const provide = (all: Record<string, Migration>) => ({ migrations: { getMigrations: async () => all } })
const exists = (table: string) => database.value('SELECT to_regclass($1) IS NOT NULL', [table])
const executed = async () =>
  (await database.rows('SELECT name FROM kysely_migration ORDER BY 1')).map((row) => row.name)

const index: Migration = {
  up: (db) => createAcornIndex(db, 'near').on('items').column('embedding').concurrently().ifNotExists().execute(),
  down: (db) => dropAcornIndex(db, 'near').concurrently().execute(),
}
const table = (name: string): Migration => ({
  up: (db) => db.schema.createTable(name).addColumn('embedding', sql`real[]`).execute(),
  down: (db) => db.schema.dropTable(name).execute(),
})

beforeEach(async () => {
  await database.query('DROP TABLE IF EXISTS items, a, b, kysely_migration, kysely_migration_lock')
  await createItems(database, { rows: 500 })
})

test('migrations go up and down, through a concurrent build with progress', async () => {
  const phases: string[] = []
  const options = {
    ...provide({ m1: table('a'), m2: index, m3: table('b') }),
    onProgress: ({ phase }: { phase: string }) => phases.push(phase),
  }
  const camel = kysely(database, { acorn: {}, plugins: [new CamelCasePlugin()] })
  expect((await migrateUp(camel, { ...options, to: 'm2' })).map(({ name }) => name)).toEqual(['m1', 'm2'])
  expect(await indexNames(database)).toEqual(['near'])
  expect(phases).toContain('done')
  expect((await migrationStatus(camel, options)).map(({ executedAt }) => executedAt !== undefined)).toEqual([
    true,
    true,
    false,
  ])
  expect(await migrateUp(camel, { ...options, to: 'm1' })).toEqual([])
  expect(await migrateUp(camel, options)).toEqual([{ name: 'm3', direction: 'up' }])
  expect(await migrateDown(camel, options)).toEqual([{ name: 'm3', direction: 'down' }])
  expect(await migrateDown(camel, { ...options, all: true })).toHaveLength(2)
  expect([await executed(), await indexNames(database), await exists('a')]).toEqual([[], [], false])
})

test('a failed migration is rolled back, and those before it stay', async () => {
  const failing: Migration = {
    async up(db) {
      await table('b').up(db)
      // On a table of this transaction the build need not commit anything.
      await createAcornIndex(db, 'b_near').on('b').column('embedding').concurrently().execute()
      await sql`select 1 / 0`.execute(db)
    },
  }
  await expect(migrateUp(db(), provide({ m1: table('a'), m2: failing }))).rejects.toThrow(
    'migration m2 failed: division by zero',
  )
  expect([await executed(), await exists('a'), await exists('b')]).toEqual([['m1'], true, false])
})

test('a build that failed is built again by the next deploy', async () => {
  await database.query("UPDATE items SET embedding = '{1}' WHERE id = 9")
  await expect(migrateUp(db(), provide({ index }))).rejects.toThrow(/migration index failed.*dimensions/)
  await database.query('DELETE FROM items WHERE id = 9')
  await migrateUp(db(), provide({ index }))
  expect([await executed(), await indexNames(database)]).toEqual([['index'], ['near']])
})

test('hand-written CONCURRENTLY needs transaction = false, and the error says so', async () => {
  const up: Migration['up'] = (db) => sql`create index concurrently near on items using acorn (embedding)`.execute(db)
  await expect(migrateUp(db(), provide({ raw: { up } }))).rejects.toMatchObject({
    hint: expect.stringContaining('transaction = false'),
  })
  await migrateUp(db(), provide({ raw: { up, transaction: false } }))
  expect(await indexNames(database)).toEqual(['near'])
})

const DEPLOYS = {
  migrateUp: async () => (await migrateUp(db(), provide({ index }))).length,
  "Kysely's Migrator on AcornDialect": async () => {
    const provider = provide({ index }).migrations as never
    const migrator = new Migrator({ db: kysely(database, { acorn: {} }), provider, disableTransactions: true })
    const { error, results } = await migrator.migrateToLatest()
    if (error) throw error
    return results!.length
  },
}

test.each(Object.entries(DEPLOYS))('two deploys at once do not deadlock: %s', async (_, deploy) => {
  const release = await holdUpBuilds(database)
  const first = deploy()
  await waitFor('the first to build', async () => (await indexNames(database)).length)
  const second = deploy()
  const waiting = `SELECT count(*)::int FROM pg_stat_activity
    WHERE datname = current_database() AND query ~ 'pg_(try_)?advisory_lock' AND pid <> pg_backend_pid()`
  await waitFor('the second to want the lock', () => database.value(waiting))
  await release()
  expect(await Promise.all([first, second])).toEqual([1, 0])
  expect(await indexNames(database)).toEqual(['near'])
})

test("inside the transaction of Kysely's Migrator, a concurrent build says what to change", async () => {
  const { error } = await new Migrator({ db: db(), provider: provide({ index }).migrations as never }).migrateToLatest()
  expect(error).toMatchObject({ hint: expect.stringContaining('disableTransactions') })
})

test('acornctl makes, runs, lists and undoes migration files', async () => {
  const dir = temporaryFolder()
  const migrate = (words: string) => acornctlJson(database, `migrate ${words}`, '--dir', dir)
  const { path } = await acornctlJson(database, 'migrate make', '../first one', '--dir', dir)
  expect(readdirSync(dir)).toEqual([expect.stringMatching(/^\d{17}_first_one\.ts$/)])
  writeFileSync(
    join(dir, '9_table.mjs'),
    "export const up = (db) => db.schema.createTable('a').addColumn('n', 'integer').execute()",
  )
  writeFileSync(join(dir, 'notes.txt'), 'not a migration')

  expect(await migrate('up')).toMatchObject([{ name: expect.stringContaining('first_one') }, { name: '9_table' }])
  expect(await exists('a')).toBe(true)
  expect((await acornctl(database, 'migrate up --dir', dir)).stdout).toBe('Nothing to do.\n')
  expect(await migrate('status')).toEqual(Array(2).fill({ name: expect.any(String), executedAt: expect.any(String) }))
  expect(await acornctlError(database, 'migrate down --dir', dir)).toContain('9_table failed: it has no down function')
  expect(await acornctlError(database, 'migrate up --to nothing --dir', dir)).toContain('no migration named "nothing"')
  expect(await acornctlError(database, 'migrate up --dir', `${path}.missing`)).toContain('no migration folder')
  writeFileSync(join(dir, '99_broken.ts'), 'export function up( {')
  expect(await acornctlError(database, 'migrate up --dir', dir)).toContain('cannot load migration 99_broken.ts')
})

test('flags for an index are refused by a migration that would build none', async () => {
  const dir = temporaryFolder()
  expect(await acornctlError(database, 'migrate make near --metric cosine --dir', dir)).toContain(
    "'--metric' needs --table",
  )
  expect(readdirSync(dir)).toEqual([])
})
