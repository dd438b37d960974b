import { readFileSync } from 'node:fs'
import { sql } from 'kysely'
import { createAcornIndex, explainSearch, l2Distance, listAcornIndexes, rebuildAcornIndex } from 'kysely-acorn'
import { beforeEach, expect, test } from 'vitest'
import type { Tuning } from '../../ts-client/src/inspect/tune.js'
import { useDatabase } from '../harness/index.js'
import { acornctl, acornctlError, acornctlJson, follow, temporaryFolder } from './acornctl.js'
import { createItems, kysely, QUERY } from './items.js'

const database = useDatabase()
const db = () => kysely(database)
const tune = (...filters: string[]): Promise<Tuning> =>
  acornctlJson(database, 'tune --table items --queries 2', ...filters.flatMap((where) => ['--where', where]))

beforeEach(async () => {
  await database.query('DROP TABLE IF EXISTS items')
  await createItems(database)
})

const DEFINITION = {
  partitionBy: 'category',
  key: 'embedding',
  column: 'embedding',
  filterBy: ['price', 'lower(title)'],
  include: ['id'],
}

test('the builder puts columns around the vector, and each reader finds them there', async () => {
  const index = createAcornIndex(db(), 'near')
    .on('items')
    .filterBy(['price'])
    .column('embedding')
    .partitionBy('category')
    .filterBy([(eb) => eb.fn('lower', ['items.title'])])
    .include(['id'])
  expect(await index.toSql()).toContain(
    'using acorn ("category", "embedding" real_l2_ops, "price", (lower("title"))) include ("id")',
  )
  await index.execute()
  await rebuildAcornIndex(db(), 'near', { with: { m: 8 } })
  expect(await listAcornIndexes(db())).toMatchObject([{ ...DEFINITION, metric: 'l2', operatorClass: 'real_l2_ops' }])
  expect(await index.ifNotExists().execute()).toEqual({ outcome: 'exists' })
  await expect(index.partitionBy('price').ifNotExists().execute()).rejects.toThrow(
    'partitioned by: category, not price',
  )

  const query = db()
    .selectFrom('items')
    .select('id')
    .where('category', '=', 'c3')
    .where(sql`lower(title)`, 'like', 'item 1%')
    .orderBy((eb) => l2Distance(eb.ref('embedding'), QUERY))
    .limit(3)
  const { scans } = await explainSearch(db(), query, { strategy: 'graph' })
  expect(scans).toMatchObject([{ indexFilter: expect.stringContaining('lower(title)') }])
})

test('the flags do the same, and search, list and doctor follow', async () => {
  const flags = ['--table', 'items', '--metric', 'cosine', '--partition-by', 'category', '--include', 'id'] as const
  const { stderr } = await acornctl(database, 'index create near', ...flags, '--filter-by', 'price, lower(title)')
  expect(stderr).toContain('embedding declares no dimensions')
  expect(await acornctlJson(database, 'index list')).toMatchObject([{ ...DEFINITION, metric: 'cosine' }])
  expect((await acornctl(database, 'index list')).stdout).toMatch(
    /embedding +cosine +category +price, lower\(title\), id /,
  )
  const found = await acornctlJson(
    database,
    'search --table items --like id=7 --strategy graph --where',
    "category = 'c7'",
  )
  expect([found.metric, found.rows[0].id, found.scans[0].index]).toEqual(['cosine', 7, 'near'])

  await database.query("UPDATE pg_class SET reltuples = 20000 WHERE oid = 'items'::regclass")
  expect((await acornctlJson(database, 'doctor')).findings).not.toContainEqual(
    expect.objectContaining({ check: 'no-index' }),
  )
  expect(await acornctlError(database, 'index create other --table items --filter-by Price')).toContain(
    '"Price" does not exist',
  )

  const { path } = await acornctlJson(
    database,
    'migrate make near',
    ...flags,
    '--filter-by',
    "price,split_part(title, ',', 1)",
    '--dir',
    temporaryFolder(),
  )
  expect(readFileSync(path, 'utf8')).toMatch(
    /, sql \} from 'kysely'.*partitionBy\('category'\).*filterBy\(\['price', sql.raw\("split_part\(title, ',', 1\)"\)\]\)/s,
  )
})

test("tune recommends the filters' tenant, with a command that keeps the rest", async () => {
  await database.query('CREATE INDEX near ON items USING acorn (embedding, lower(title), category)')
  const filters = ["category = 'c3' AND price < 50", "lower(title) < 'j' AND category IN ('c1', 'c2')", '']
  const { advice } = await tune(...filters)
  expect([advice.partitionBy.column, advice.include.columns]).toEqual(['category', ['price']])
  await follow(database, advice.partitionBy.command!)
  expect(await listAcornIndexes(db())).toMatchObject([
    { partitionBy: 'category', filterBy: ['lower(title)'], include: ['price'] },
  ])
  expect((await tune(...filters)).advice).toMatchObject({ partitionBy: { column: null }, include: { columns: [] } })
})

test.each([
  ['a key', ['id = 7']],
  ['one side of an OR', ["category = 'c3' OR price < 5"]],
  ['a column that is compared with another', ['category = title']],
  ['a column that few of the filters fix', ["category = 'c3'", 'price < 5', '']],
])('tune does not take %s for a tenant', async (_, filters) => {
  await database.query('CREATE INDEX near ON items USING acorn (embedding)')
  expect((await tune(...filters)).advice.partitionBy).not.toHaveProperty('command')
})
