import { beforeEach, describe, expect, it } from 'vitest'
import { useDatabase } from '../harness/index.js'
import { expectEveryRow, ITEM_VECTOR, indexInfo, queryVector } from './items.js'

const db = useDatabase()
const fill = (dimensions: number, rows = 1) =>
  `INSERT INTO t (embedding) SELECT item_vector(n, ${dimensions}) FROM generate_series(1, ${rows}) n`
const refusal = (expected: number, found: number) => ({
  code: '22000',
  message: `expected ${expected} dimensions, not ${found}`,
})

async function expectToTake(dimensions: number) {
  await db.query(fill(dimensions, 150))
  expect((await indexInfo(db, 't_idx')).dimensions).toBe(dimensions)
  await db.query("SELECT acorn_check('t_idx', true)")
  await expectEveryRow(db, { table: 't', distance: `embedding <=> ${queryVector(1, dimensions)}`, strategy: 'graph' })
}

beforeEach(() =>
  db.query(`${ITEM_VECTOR}; DROP TABLE IF EXISTS t;
            CREATE TABLE t (id serial, embedding real[]) WITH (autovacuum_enabled = off);
            CREATE INDEX t_idx ON t USING acorn (embedding real_cosine_ops)`),
)

describe('an index that takes its dimensions from its first vector', () => {
  it.each([
    [3, 200],
    [200, 3],
  ])('forgets %i dimensions that were rolled back, and takes %i', async (first, second) => {
    await db.query('INSERT INTO t (embedding) VALUES (NULL)')
    await db.query(
      `BEGIN; ${fill(first, 300)}; INSERT INTO t (embedding) VALUES (array_fill(0, '{${first}}')); ROLLBACK`,
    )
    await expectToTake(second)
  })

  it('forgets those of a rolled-back savepoint', async () => {
    await db.query(`BEGIN; SAVEPOINT s; ${fill(3)}; ROLLBACK TO s; ${fill(5)}; COMMIT`)
    await expectToTake(5)
  })

  it('forgets those of a statement that failed on mixed rows', async () => {
    await expect(db.query("INSERT INTO t (embedding) VALUES ('{1,2}'), ('{1,2,3}')")).rejects.toMatchObject(
      refusal(2, 3),
    )
    await expectToTake(3)
  })

  it('keeps those of a transaction in progress, without waiting for it', async () => {
    const other = await db.connect()
    await other.query(`BEGIN; ${fill(3)}`)
    await expect(db.query(fill(4))).rejects.toMatchObject(refusal(3, 4))
    await other.query('ROLLBACK')
    await expectToTake(4)
  })

  it('keeps those of deleted rows for as long as a snapshot sees them', async () => {
    await db.query(fill(3, 20))
    const reader = await db.connect()
    await reader.query('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT count(*) FROM t')
    await db.query('DELETE FROM t')
    await expect(db.query(fill(4))).rejects.toMatchObject(refusal(3, 4))
    await expectEveryRow(reader, { table: 't', distance: `embedding <=> ${queryVector(1, 3)}` })
    await reader.query('COMMIT')
    await db.query('TRUNCATE t')
    await expectToTake(4)
  })

  it('keeps those of a zero vector', async () => {
    await db.query("INSERT INTO t (embedding) VALUES ('{0,0}')")
    await expect(db.query(fill(4))).rejects.toMatchObject(refusal(2, 4))
  })
})

it('an index with the dimensions option keeps them while it is empty', async () => {
  await db.query('ALTER INDEX t_idx SET (dimensions = 6); REINDEX INDEX t_idx')
  await expect(db.query(fill(4))).rejects.toMatchObject(refusal(6, 4))
  await expectToTake(6)
})
