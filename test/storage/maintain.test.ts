// An insert leaves its row's edges for later. The row must be found meanwhile, and the work must get done.
import { afterAll, beforeAll, describe, expect, it } from 'vitest'
import { type Cluster, type Database, useCluster, useOwnDatabase, waitFor } from '../harness/index.js'
import { startStatement } from './background.js'
import { COLUMNS, createItems, expectSound, ITEM_VECTOR, indexInfo, indexOn, itemRows, searchIndex } from './items.js'

const cluster = useCluster({ settings: { wal_keep_size: '256MB' } })
let db: Database
beforeAll(async () => {
  db = await cluster.createDatabase()
})

const pending = async (table: string, from = db) => (await indexInfo(from, `${table}_idx`)).pending_rows
const maintain = async (index: string) => Number(await db.value('SELECT acorn_maintain($1)', [index]))

/** Inserts rows, and returns the number of them that have a vector. */
async function insert(table: string, first: number, last: number, into = db): Promise<number> {
  const sql = `WITH added AS (INSERT INTO ${table} ${itemRows(first, last)} RETURNING embedding)
               SELECT count(embedding)::int FROM added`
  return into.value(sql)
}

describe('with a standby', () => {
  let standby: Cluster
  let replica: Database
  beforeAll(async () => {
    standby = await cluster.standby()
    replica = standby.database(db.name)
  })
  afterAll(() => standby?.destroy())

  it('a committed row is found at once on both servers, before and after it is linked', async () => {
    await createItems(db, 'fresh', 5000)
    for (let id = 5001; id <= 5020; id++) {
      await insert('fresh', id, id)
      await cluster.waitForReplay(standby)
      const search = { table: 'fresh', distance: `embedding <-> item_vector(${id})`, limit: 1 }
      for (const server of [db, replica]) {
        for (const where of ['true', `label = ${id % 10}`]) {
          expect(await searchIndex(server, { ...search, where })).toEqual([{ id, distance: 0 }])
        }
      }
    }
    const waiting = 20 + (await insert('fresh', 5021, 7000))
    await cluster.waitForReplay(standby)
    expect([await pending('fresh'), await pending('fresh', replica)]).toEqual([waiting, waiting])
    await expectSound(replica, 'fresh')

    expect(await maintain('fresh_idx')).toBe(waiting)
    await cluster.waitForReplay(standby)
    expect([await pending('fresh'), await pending('fresh', replica)]).toEqual([0, 0])
    await expectSound(replica, 'fresh')
    expect(await maintain('fresh_idx')).toBe(0)
  })

  it('acorn_maintain refuses to run there', async () => {
    await expect(replica.query("SELECT acorn_maintain('fresh_idx')")).rejects.toMatchObject({ code: '25006' })
  })
})

describe('vacuum', () => {
  it('links the new rows when it has nothing to remove, and ANALYZE alone does not', async () => {
    await createItems(db, 'appended', 1000)
    const waiting = await insert('appended', 1001, 1500)
    await db.query('ANALYZE appended')
    expect(await pending('appended')).toBe(waiting)
    await db.query('VACUUM appended')
    expect(await pending('appended')).toBe(0)
    const unlinked = "SELECT count(*)::int FROM acorn_graph('appended_idx') WHERE level = 0 AND neighbors = '{}'"
    expect(await db.value(unlinked)).toBe(0)
    await expectSound(db, 'appended')
  })

  it('links the new rows of a partial index', async () => {
    await createItems(db, 'partial', 0, { indexed: false })
    await db.query(indexOn('partial', { options: 'WHERE label < 5' }))
    await insert('partial', 1, 1000)
    await db.query('VACUUM partial')
    expect(await pending('partial')).toBe(0)
  })
})

describe('autovacuum', () => {
  const db = useOwnDatabase({ settings: { autovacuum_naptime: 1 } })

  it.each([
    ['vacuum', 'autovacuum_analyze_threshold = 1000000', 'autovacuum_count'],
    ['ANALYZE', 'autovacuum_vacuum_insert_threshold = -1', 'autoanalyze_count'],
  ])('links the new rows in its %s, with no set-up', async (_, withoutTheOther, counter) => {
    await db.query(`${ITEM_VECTOR}; CREATE TABLE ${counter} ${COLUMNS} WITH (${withoutTheOther}); ${indexOn(counter)}`)
    await insert(counter, 1, 1500, db)
    await db.query('SELECT pg_stat_force_next_flush()')
    const runs = `SELECT ${counter} > 0 FROM pg_stat_user_tables WHERE relname = $1`
    await waitFor(
      'autovacuum',
      async () => (await db.value(runs, [counter])) && (await pending(counter, db)) === 0,
      100,
    )
    await expectSound(db, counter)
  })
})

describe('acorn_maintain', () => {
  beforeAll(async () => {
    await createItems(db, 'owned', 300)
    await db.query('CREATE ROLE keeper LOGIN; CREATE ROLE guest LOGIN; ALTER TABLE owned OWNER TO keeper')
  })

  it("is for the index's owner, and takes no lock for anyone else", async () => {
    const waiting = await insert('owned', 301, 400)
    const [keeper, guest] = [await db.connect({ user: 'keeper' }), await db.connect({ user: 'guest' })]
    await db.query('BEGIN; LOCK owned')
    const refusal = { code: '42501', message: 'must be owner of index owned_idx' }
    await expect(guest.query("SELECT acorn_maintain('owned_idx')")).rejects.toMatchObject(refusal)
    await db.query('COMMIT')
    expect((await keeper.query("SELECT acorn_maintain('owned_idx')::int AS rows")).rows).toEqual([{ rows: waiting }])
  })

  it("waits for vacuum's lock, and not for a writer", async () => {
    await db.query('BEGIN; LOCK owned IN SHARE UPDATE EXCLUSIVE MODE')
    const blocked = await startStatement(db, "SELECT acorn_maintain('owned_idx')", 'SET lock_timeout = 100')
    expect(await blocked.ended).toMatchObject({ code: '55P03' })
    await db.query('COMMIT; BEGIN')
    await insert('owned', 401, 450)
    await blocked.client.query("SET lock_timeout = '20s'; SELECT acorn_maintain('owned_idx')")
    await db.query('COMMIT')
    await expectSound(db, 'owned')
  })

  it('takes a partitioned index, and refuses what is not an acorn index', async () => {
    await db.query(`CREATE TABLE parts ${COLUMNS} PARTITION BY HASH (id); ${indexOn('parts')}`)
    for (const part of [0, 1]) {
      await db.query(`CREATE TABLE part${part} PARTITION OF parts FOR VALUES WITH (modulus 2, remainder ${part})
                      WITH (autovacuum_enabled = off)`)
    }
    const waiting = await insert('parts', 1, 600)
    expect(await maintain('parts_idx')).toBe(waiting)
    for (const other of ['parts', 'parts_pkey', 'owned', 'owned_pkey']) {
      await expect(maintain(other), other).rejects.toMatchObject({ code: '42809' })
    }
  })
})
