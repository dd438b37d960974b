// Files that an earlier library wrote. If this fails, mend the library: users have such files.
import { beforeAll, describe, expect, it } from 'vitest'
import { type Database, useCluster } from '../../harness/index.js'
import { FORMAT_1_RUNS, FORMAT_2_RUNS, pagesOf } from '../index-file.js'
import { expectEveryRow, indexInfo, queryVector, recall, STRATEGIES, searchExactly, searchIndex } from '../items.js'
import { restoreFixture, storedRelations } from './fixture.js'

const TYPED_FILTERS = [
  'flag AND small < 0',
  'label IS NULL OR big > 0',
  'single > 3 AND double < 1',
  'price BETWEEN -5 AND 11.25',
  "day < '2000-01-05' AND moment > '2020-01-01 12:00+00'",
  "span >= '1 month'",
  "token = md5('3')::uuid",
  "name IN ('name 7', 'Zoë')",
  "name ~ 'me 1[0-9]' OR name LIKE '%long%'",
  "tags && '{tag5,tag6}'",
  `document @> '{"kind": "k1", "size": 2}'`,
  "blob = '\\x00000002'",
]

const shifted = (n: number) => `ARRAY[${[1, 2, 3, 4, 5].map((d) => 1000 * d + Math.sin(n * d))}]::real[]`
const wide = (n: number) => `array_fill(${n}::real, '{9000}')`

type Stored = [index: string, distanceTo: (n: number) => string, filters: string[]]

const INDEXES: Stored[] = [
  ...['built', 'inserted'].flatMap((table): Stored[] => [
    [`${table}_cosine`, (n) => `embedding <=> ${queryVector(n, 5)}`, TYPED_FILTERS],
    [`${table}_l2`, (n) => `shifted <-> ${shifted(n)}`, []],
    [`${table}_ip`, (n) => `embedding <#> ${queryVector(n, 5)}`, ['label < 5']],
    [`${table}_l1`, (n) => `embedding <+> ${queryVector(n, 5)}`, []],
  ]),
  ['wide_l2', (n) => `embedding <-> ${wide(n)}`, []],
  ['grown_l2', (n) => `embedding <-> '{${7 * n + 0.3},${5 * n + 0.1}}'::real[]`, ["token30 = md5('1')::uuid"]],
]

const signed = (operator: string) => (n: number) => `signed_vector(id) ${operator} signed_vector(${1000 + n})`

const ADDED_IN_FORMAT_2: Stored[] = [
  ['signed_cosine', signed('<=>'), ["metadata ->> 'lang' = 'l1'", `metadata @> '{"page": 3}'`]],
  ['signed_tenants', signed('<->'), ['tenant = 0', 'tenant IN (3, 5)', 'tenant IS NULL']],
  ['crowded_l2', (n) => `embedding <-> '{${7 * n + 0.3},${5 * n + 0.1}}'::real[]`, ['tenant = 0', 'tenant = 1']],
]

describe.each([
  { version: 1, indexes: INDEXES, runs: FORMAT_1_RUNS },
  {
    version: 2,
    indexes: [...INDEXES, ...ADDED_IN_FORMAT_2],
    runs: [...FORMAT_2_RUNS, 'lane 0 of nulls', 'lane 0 of zeros'],
  },
])('format version $version', ({ version, indexes, runs }) => {
  const cluster = useCluster({ settings: { autovacuum: false } })
  let db: Database
  beforeAll(async () => {
    db = await restoreFixture(cluster, version)
  })

  async function expectAnswers([index, distanceTo, filters]: Stored) {
    const table = index.split('_')[0]!
    await db.query('SELECT acorn_check($1, true)', [index])
    for (const [n, where] of ['true', ...filters].entries()) {
      const search = { table, distance: distanceTo(n), where }
      const exact = await searchExactly(db, { ...search, limit: 10 })
      expect(exact.length, where).toBeGreaterThan(0)
      const ranked = await searchIndex(db, { ...search, limit: 10, strategy: 'prefilter' })
      expect(ranked.map(({ distance }) => distance)).toEqual(exact.map(({ distance }) => distance))
      await expectEveryRow(db, { ...search, strategy: STRATEGIES[n % 3] })
    }
    expect(await recall(db, table, distanceTo, ['true'])).toBeGreaterThanOrEqual(0.95)
  }

  it('has a fixture that holds every run', () => {
    const stored = storedRelations(version)
    const files = indexes.map(([index]) => stored.get(index)!)
    const found = new Set(files.flatMap(pagesOf).map(({ run }) => run))
    expect([...runs, 'lane 0', 'lane 61'].filter((run) => !found.has(run))).toEqual([])
  })

  it.each(indexes)('%s is checked and searched', async (...stored) => {
    expect(await indexInfo(db, stored[0])).toMatchObject({ format_version: version, dead_nodes: 0 })
    await expectAnswers(stored)
  })

  it('the upper levels lead to the nearest rows', async () => {
    await db.query('SET acorn.seeding = descent; SET acorn.ef_search = 60')
    for (const [index, distanceTo] of INDEXES.filter(([index]) => index.endsWith('cosine'))) {
      expect(await recall(db, index.split('_')[0]!, distanceTo, ['true'])).toBeGreaterThanOrEqual(0.95)
    }
    await db.query('RESET ALL')
  })

  it('every index takes inserts and a vacuum', async () => {
    for (const table of new Set(indexes.map(([index]) => index.split('_')[0]))) {
      await db.query(`CREATE TEMPORARY TABLE copies AS SELECT * FROM ${table} WHERE id % 3 = 1; UPDATE copies SET id = -id;
                      INSERT INTO ${table} TABLE copies; DROP TABLE copies; DELETE FROM ${table} WHERE id % 11 = 4`)
      await db.query(`VACUUM (INDEX_CLEANUP ON) ${table}`)
    }
    for (const stored of indexes) await expectAnswers(stored)
  })
})
