// An installation of the last release, taken through each step of an upgrade while it holds data.
import { execFileSync } from 'node:child_process'
import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import type pg from 'pg'
import { afterAll, beforeAll, expect, it } from 'vitest'
import { VERSION } from '../../ts-client/src/version.js'
import { type Cluster, checkout, type Database, defaultMajor, hasPgvector, startCluster } from '../harness/index.js'
import { createItems, expectEveryRow, expectSound, indexInfo, itemRows, queryVector, type Session } from './items.js'

const RELEASE = '0.1.0'
const EXTENSIONS = hasPgvector ? ['acorn', 'acorn_vector'] : ['acorn']
const TABLES = ['built', 'grown']

let release: string
let cluster: Cluster
let db: Database
/** A session that loaded the old library, and keeps it. */
let veteran: pg.Client

beforeAll(async () => {
  const script = join(checkout, 'scripts/build-release.sh')
  release = execFileSync(script, [RELEASE, String(defaultMajor)], { encoding: 'utf8', stdio: 'pipe' }).trim()
  cluster = await startCluster({ library: join(release, 'acorn.so'), settings: { autovacuum: false } })
  db = await cluster.createDatabase({ extensions: hasPgvector ? ['vector'] : [] })
}, 900_000)
afterAll(() => cluster?.destroy())

let lastId = 3000

/** Inserts, updates, deletes and vacuums, and checks the answers before and after the vacuum. */
async function writeAndSearch(session: Session): Promise<void> {
  const first = lastId + 1
  lastId += 300
  for (const table of TABLES) {
    await session.query(`INSERT INTO ${table} ${itemRows(first, lastId)};
                         UPDATE ${table} SET embedding = item_vector(-id - ${first}) WHERE (id + ${first}) % 41 = 0;
                         DELETE FROM ${table} WHERE (id + ${first}) % 23 = 0`)
    await expectSound(session, table)
    await session.query(`VACUUM (INDEX_CLEANUP ON) ${table}`)
    await expectSound(session, table)
  }
  if (!hasPgvector) return
  await session.query(`INSERT INTO documents ${documentRows(first, lastId)}`)
  await session.query("SELECT acorn_check('documents_idx', true)")
  for (const where of [`metadata @> '{"kind": 3}'`, "metadata ->> 'name' = 'n7'", "tags && '{t2}'"]) {
    await expectEveryRow(session, {
      table: 'documents',
      distance: `embedding <=> ${queryVector(first)}::vector`,
      where,
    })
  }
}

function documentRows(first: number, last: number): string {
  return `SELECT n AS id, jsonb_build_object('kind', n % 5, 'name', 'n' || n % 30) AS metadata,
                 ARRAY['t' || n % 7] AS tags, item_vector(n)::vector(16) AS embedding
          FROM generate_series(${first}, ${last}) n`
}

const formatOf = async (table: string) => (await indexInfo(db, `${table}_idx`)).format_version

it('the released SQL scripts have not been edited', () => {
  const scripts = readdirSync(release).filter((name) => name.endsWith('.sql'))
  expect(scripts).toHaveLength(2)
  for (const name of scripts) {
    expect(readFileSync(join(checkout, 'sql', name), 'utf8')).toBe(readFileSync(join(release, name), 'utf8'))
  }
})

it(`${RELEASE} stores and indexes rows`, async () => {
  for (const name of EXTENSIONS) await db.query(`CREATE EXTENSION ${name} VERSION '${RELEASE}'`)
  expect(await db.value('SELECT acorn_version()')).toBe(RELEASE)
  await createItems(db, 'built', 3000)
  await createItems(db, 'grown', 0)
  await db.query(`INSERT INTO grown ${itemRows(1, 1000)}`)
  if (hasPgvector) {
    await db.query(`CREATE TABLE documents AS ${documentRows(1, 1000)};
                    CREATE INDEX documents_idx ON documents USING acorn (embedding vector_cosine_ops) INCLUDE (metadata, tags)`)
  }
  await db.query(`CREATE ROLE monitor; GRANT EXECUTE ON FUNCTION acorn_index_info TO monitor WITH GRANT OPTION;
                  CREATE VIEW sizes AS SELECT live_nodes, total_bytes FROM acorn_index_info('built_idx')`)
  await writeAndSearch(db)
})

it('the new library works with the old SQL objects, beside a session that still has the old library', async () => {
  const before = await indexInfo(db, 'built_idx')
  await db.close()
  veteran = await db.connect()
  await veteran.query('SELECT acorn_version()')
  cluster.installLibrary()

  expect(await db.value('SELECT acorn_version()')).toBe(VERSION)
  expect(await indexInfo(db, 'built_idx')).toEqual(before)
  await writeAndSearch(db)
  expect((await veteran.query('SELECT acorn_version() AS version')).rows).toEqual([{ version: RELEASE }])
  await writeAndSearch(veteran)
  await veteran.end()

  await createItems(db, 'newer', 1000)
  await db.query(`INSERT INTO newer ${itemRows(1001, 1200)}`)
  await expectSound(db, 'newer')
})

it('ALTER EXTENSION UPDATE gives the objects of a new installation, and keeps grants and views', async () => {
  for (const name of EXTENSIONS) await db.query(`ALTER EXTENSION ${name} UPDATE`)
  const members = `SELECT extname, extversion, pg_describe_object(classid, objid, 0) AS object,
                          CASE classid WHEN 'pg_proc'::regclass THEN pg_get_function_result(objid) END AS result
                   FROM pg_depend JOIN pg_extension e ON e.oid = refobjid
                   WHERE deptype = 'e' AND extname LIKE 'acorn%' ORDER BY 1, 3`
  const fresh = await cluster.createDatabase({ extensions: EXTENSIONS })
  expect(await db.rows(members)).toEqual(await fresh.rows(members))
  expect(await db.value("SELECT extversion FROM pg_extension WHERE extname = 'acorn'")).toBe(VERSION)

  const may = (role: string, right = 'EXECUTE') =>
    db.value("SELECT has_function_privilege($1, 'acorn_index_info(regclass)', $2)", [role, right])
  expect(await may('monitor', 'EXECUTE WITH GRANT OPTION')).toBe(true)
  expect([await may('pg_stat_scan_tables'), await may('public')]).toEqual([true, false])
  expect(await indexInfo(db, 'built_idx')).toMatchObject(await db.value('SELECT to_json(sizes) FROM sizes'))

  expect(await db.value("SELECT acorn_maintain('built_idx')")).toBe('0')

  await writeAndSearch(db)
  expect(await indexInfo(db, 'built_idx')).toMatchObject({ format_version: 1, pending_rows: 0 })
})

it('REINDEX gives the new format', async () => {
  await db.query('REINDEX INDEX built_idx')
  await db.query('REINDEX INDEX CONCURRENTLY grown_idx')
  if (hasPgvector) await db.query('REINDEX TABLE documents')
  for (const table of TABLES) expect(await formatOf(table)).toBe(2)
  await writeAndSearch(db)
})

it('a dump of the upgraded database restores', async () => {
  const copy = await cluster.createDatabase({ extensions: [] })
  const { stdout } = await cluster.run('pg_dump', [], { database: db.name })
  await cluster.run('psql', ['-X', '-v', 'ON_ERROR_STOP=1'], { database: copy.name, input: stdout })
  await expectSound(copy, 'built')
  expect(await copy.value("SELECT has_function_privilege('monitor', 'acorn_index_info(regclass)', 'EXECUTE')")).toBe(
    true,
  )
  expect(await copy.value('SELECT live_nodes FROM sizes')).toBe(await db.value('SELECT live_nodes FROM sizes'))
})
