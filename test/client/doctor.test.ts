import * as fs from 'node:fs'
import { join } from 'node:path'
import { afterEach, beforeEach, expect, onTestFinished, test } from 'vitest'
import type { Finding } from '../../ts-client/src/doctor/finding.js'
import { type Database, hasPgvector, useCluster, waitFor } from '../harness/index.js'
import { restoreFixture } from '../storage/format/fixture.js'
import { acornctl, acornctlError, acornctlJson, follow, temporaryFolder } from './acornctl.js'
import { createItems, holdUpBuilds, indexNames, leaveInvalid } from './items.js'
import { writeItemsFile } from './project.js'

// A server of its own: these tests change its memory and its files.
const cluster = useCluster({ settings: { autovacuum: false } })
let database: Database

beforeEach(async () => {
  database = await cluster.createDatabase()
  await createItems(database, { rows: 1100, dimensions: 2 })
  // A session reports its counts of changed rows when it ends.
  await database.close()
  await database.query(`CREATE INDEX "it's near" ON items USING acorn (embedding)`)
  await waitFor('the counts', () => database.value("SELECT pg_stat_get_tuples_inserted('items'::regclass) > 0"))
  await database.query('ANALYZE items')
})
afterEach(() => database.drop())

async function findings(url = database.url): Promise<Finding[]> {
  const { stdout, stderr } = await acornctl({ url }, 'doctor --json')
  expect(stderr).toBe('')
  return JSON.parse(stdout).findings
}

/** The doctor reports this alone, and nothing once its advice has been followed. */
async function expectMended(check: string): Promise<void> {
  const found = await findings()
  expect(found).toMatchObject([{ check }])
  await follow(database, found[0]!.fix)
  expect(await findings()).toEqual([])
}

async function change(sql: string): Promise<void> {
  await database.query(sql)
  await database.query('SELECT pg_stat_force_next_flush()')
  await database.query('SELECT')
}

test('a healthy database has nothing to mend', async () => {
  expect(await acornctl(database, 'doctor --strict')).toMatchObject({
    status: 0,
    stdout: 'Checked 1 acorn index: nothing to mend.\n',
  })
})

test('a missing extension', async () => {
  await database.query('DROP EXTENSION acorn CASCADE')
  await expectMended('not-created')
})

test.each([
  'CREATE INDEX CONCURRENTLY broken ON items USING acorn (embedding)',
  `REINDEX INDEX CONCURRENTLY "it's near"`,
])('an invalid index from %s', async (statement) => {
  await leaveInvalid(database, statement)
  expect((await acornctl(database, 'doctor')).status).toBe(1)
  await expectMended('invalid-index')
})

test('an index that is still being built is no finding', async () => {
  const release = await holdUpBuilds(database)
  const build = database.pool.query('CREATE INDEX CONCURRENTLY young ON items USING acorn (embedding)')
  await waitFor('the build', async () => (await indexNames(database)).includes('young (invalid)'))
  expect(await findings()).toEqual([])
  await release()
  await build
})

test('statistics that are stale, which fails only --strict', async () => {
  await change("INSERT INTO items SELECT -id, 'new', price, title, embedding FROM items LIMIT 450")
  expect([(await acornctl(database, 'doctor')).status, (await acornctl(database, 'doctor --strict')).status]).toEqual([
    0, 1,
  ])
  await expectMended('stale-statistics')
})

test('rows that were loaded and analyzed in one transaction are not stale', async () => {
  await change(
    'CREATE TABLE fresh AS SELECT * FROM items; CREATE INDEX ON fresh USING acorn (embedding); ANALYZE fresh',
  )
  expect(await database.value("SELECT pg_stat_get_mod_since_analyze('fresh'::regclass)::int")).toBe(1100)
  expect(await findings()).toEqual([])
})

test('a table that acornctl has just loaded and indexed has nothing to mend', async () => {
  const folder = temporaryFolder()
  writeItemsFile(folder)
  await acornctlJson(database, 'load --table loaded', join(folder, 'items.jsonl'))
  await acornctlJson(database, 'index create --table loaded')
  expect(await findings()).toEqual([])
})

test('statistics that are missing', async () => {
  await change('CREATE TABLE "Copy" AS SELECT * FROM items LIMIT 200; CREATE INDEX ON "Copy" USING acorn (embedding)')
  await expectMended('stale-statistics')
})

test('dead rows, and then an index that is mostly their space', async () => {
  await change('DELETE FROM items WHERE id > 500')
  const [dead] = await findings()
  expect(dead).toMatchObject({ check: 'dead-rows' })
  await follow(database, dead!.fix)
  await expectMended('needs-rebuild')
})

test('a backlog of deferred work, which is a warning once autovacuum should have done it', async () => {
  const insert = async (rows: number) => {
    await change(`INSERT INTO items SELECT (SELECT max(id) FROM items) + n, '', 0, '', ARRAY[random(), random()]
      FROM generate_series(1, ${rows}) n`)
    await database.query('ANALYZE items')
  }
  await insert(1200)
  expect(await findings()).toMatchObject([{ check: 'backlog', level: 'note' }])
  await insert(1200)
  expect(await findings()).toMatchObject([{ level: 'warning', problem: expect.stringContaining('2,400 rows') }])
  await expectMended('backlog')
})

test('an index of format 1', async () => {
  await database.close()
  const stored = await restoreFixture(cluster, 1)
  onTestFinished(() => stored.drop())
  const old = async () => (await findings(stored.url)).filter(({ check }) => check === 'old-format')
  const before = await old()
  expect(before).toHaveLength((await acornctlJson(stored, 'index list')).length)
  await follow(stored, before[0]!.fix)
  expect(await old()).toEqual(before.slice(1))
})

test('an extension that was created by the last release', async () => {
  await database.query(`DROP EXTENSION acorn CASCADE; CREATE EXTENSION acorn VERSION '0.1.0';
    CREATE INDEX ON items USING acorn (embedding)`)
  expect(await findings()).toMatchObject([{ fix: 'ALTER EXTENSION acorn UPDATE;' }])
  for (const line of ['index create late --table items --filter-by price', 'index maintain items_embedding_idx']) {
    expect(await acornctlError(database, line)).toContain('ALTER EXTENSION acorn UPDATE')
  }
  await expectMended('version-mismatch')
})

test('options that were altered after the build', async () => {
  await database.query(`ALTER INDEX "it's near" SET (gamma = 3)`)
  await expectMended('needs-rebuild')
})

test('a setting that was left on', async () => {
  await database.query(`ALTER DATABASE ${database.name} SET acorn.strategy = 'sweep'`)
  await expectMended('setting')
})

test('an extension off the search_path', async () => {
  await database.query('DROP EXTENSION acorn CASCADE; CREATE SCHEMA "Ext"; CREATE EXTENSION acorn SCHEMA "Ext"')
  await expectMended('search-path')
})

test('a large table with no index', async () => {
  await change('CREATE TABLE big AS SELECT ARRAY[n, n % 7]::real[] AS v FROM generate_series(1, 10000) n')
  await database.query('ANALYZE big')
  await expectMended('no-index')
})

test('a role that may not look inside indexes', async () => {
  await database.query('CREATE ROLE visitor LOGIN')
  const found = await findings(database.urlFor('visitor'))
  expect(found).toMatchObject([{ check: 'privileges' }])
  await follow(database, found[0]!.fix)
  expect(await findings(database.urlFor('visitor'))).toEqual([])
})

if (hasPgvector) {
  test('pgvector without the bridge', async () => {
    await database.query('CREATE EXTENSION vector')
    await expectMended('no-bridge')
  })
}

test('an extension that is older than its files, and files that are newer than the library', async () => {
  const folder = join(await database.value("SELECT setting FROM pg_config WHERE name = 'SHAREDIR'"), 'extension')
  const control = join(folder, 'acorn.control')
  const original = fs.readFileSync(control, 'utf8')
  const version = await database.value("SELECT extversion FROM pg_extension WHERE extname = 'acorn'")
  fs.writeFileSync(join(folder, `acorn--0.0.1--${version}.sql`), '', { mode: 0o644 })
  await database.query("UPDATE pg_extension SET extversion = '0.0.1' WHERE extname = 'acorn'")
  await expectMended('version-mismatch')

  onTestFinished(() => fs.writeFileSync(control, original))
  fs.writeFileSync(control, original.replace(`'${version}'`, "'99.0.0'"))
  expect((await findings()).map(({ fix }) => fix.split('  #')[0])).toEqual([
    'ALTER EXTENSION acorn UPDATE;',
    'make install',
    'npm install kysely-acorn@99.0',
  ])
})

test('indexes that are larger than shared_buffers', async () => {
  await createItems(database, { table: 'wide', dimensions: 1000, rows: 1200 })
  await change('CREATE INDEX ON wide USING acorn (embedding) WITH (m = 4, gamma = 1)')
  await database.query('ANALYZE wide')
  await database.close()
  await cluster.restart({ shared_buffers: '1MB' })
  const found = await findings()
  expect(found).toMatchObject([{ check: 'shared-buffers' }])
  await follow(database, found[0]!.fix)
  await database.close()
  await cluster.restart()
  expect(await findings()).toEqual([])
})
