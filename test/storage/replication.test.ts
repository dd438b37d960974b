import { afterAll, beforeAll, describe, expect, it } from 'vitest'
import { type Cluster, type Database, useCluster, waitFor } from '../harness/index.js'
import { expectCursorsToOutliveReuse } from './cursor.js'
import { createItems, expectEveryRow, expectSound, indexInfo, itemRows, queryVector, searchIndex } from './items.js'

const primary = useCluster({ settings: { wal_level: 'logical', autovacuum: false, wal_keep_size: '256MB' } })

describe('a standby', () => {
  let standby: Cluster
  let db: Database
  let replica: Database
  const catchUp = () => primary.waitForReplay(standby)
  const search = (table: string, n: number) => ({ table, distance: `embedding <-> ${queryVector(n)}` })

  beforeAll(async () => {
    db = await primary.createDatabase()
    standby = await primary.standby({ settings: { max_standby_streaming_delay: 0 } })
    replica = standby.database(db.name)
  })
  afterAll(() => standby?.destroy())

  it("replays a build, inserts and a vacuum, and gives the primary's answers", async () => {
    await createItems(db, 'items', 3000)
    await db.query('DELETE FROM items WHERE id % 4 = 0')
    await db.query('VACUUM items')
    await db.query(`INSERT INTO items ${itemRows(3001, 3500)}`)
    await catchUp()
    expect(await indexInfo(replica, 'items_idx')).toEqual(await indexInfo(db, 'items_idx'))
    for (let n = 0; n < 10; n++) {
      const top = { ...search('items', n), where: 'label < 4', limit: 10, strategy: 'graph' }
      expect(await searchIndex(replica, top)).toEqual(await searchIndex(db, top))
    }
    await expectSound(replica, 'items')
  })

  it('finds every visible row while it replays the growth of an empty index', async () => {
    await createItems(db, 'growing', 0)
    await catchUp()
    for (let round = 0; round < 15; round++) {
      const writing = db.query(`INSERT INTO growing ${itemRows(100 * round + 1, 100 * round + 100)}`)
      await replica.query('BEGIN ISOLATION LEVEL REPEATABLE READ')
      await expectEveryRow(replica, { ...search('growing', round), where: "name > 'name 3'", strategy: 'graph' })
      await replica.query('COMMIT')
      await writing
    }
  })

  it('does not mislead an open cursor when replay hands nodes to new rows', async () => {
    await createItems(db, 'reused', 3000)
    await expectCursorsToOutliveReuse(db, replica, 'reused', catchUp)
  })

  it('cancels a reader whose rows vacuum removes, instead of giving it fewer', async () => {
    await createItems(db, 'conflicted', 500)
    await catchUp()
    const reader = await replica.connect()
    await reader.query('BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT count(*) FROM conflicted')
    await db.query('DELETE FROM conflicted WHERE id % 2 = 0')
    await db.query('VACUUM conflicted')
    await catchUp()
    await expect(searchIndex(reader, search('conflicted', 1))).rejects.toThrow()
    expect(standby.log()).toContain('conflict with recovery')
  })

  it('refuses an unlogged index, and after promotion takes writes on every index', async () => {
    await createItems(db, 'unlogged', 300, { kind: 'UNLOGGED' })
    await createItems(db, 'promoted', 1000)
    // The primary is lost in the middle of a transaction.
    const writer = await db.connect()
    await writer.query(`BEGIN; INSERT INTO promoted ${itemRows(1001, 1200)}`)
    await catchUp()
    await expect(replica.query("SELECT acorn_check('unlogged_idx')")).rejects.toMatchObject({ code: '0A000' })
    await standby.promote()
    await writer.end()
    for (const table of ['unlogged', 'promoted']) {
      await replica.query(`INSERT INTO ${table} ${itemRows(1001, 1300)}`)
      await replica.query(`VACUUM ${table}`)
      await expectSound(replica, table)
    }
    const { live_nodes, unranked_rows } = await indexInfo(replica, 'promoted_idx')
    expect(live_nodes + unranked_rows).toBe(1300)
  })
})

it('logical replication fills and changes an indexed table', async () => {
  const [source, target] = [await primary.createDatabase(), await primary.createDatabase()]
  await createItems(source, 'items', 800, { indexed: false })
  await createItems(target, 'items', 0)
  await source.query('CREATE PUBLICATION everything FOR TABLE items')
  // Within one server, a subscription that made its own slot would wait for itself.
  await source.query("SELECT pg_create_logical_replication_slot('copy', 'pgoutput')")
  await target.query(
    `CREATE SUBSCRIPTION copy CONNECTION '${source.url}' PUBLICATION everything WITH (create_slot = off)`,
  )
  const digest = "SELECT md5(string_agg(items::text, '' ORDER BY id)) FROM items"
  const copied = () =>
    waitFor('the subscriber', async () => (await source.value(digest)) === (await target.value(digest)), 100)
  await copied()
  // With no key, the subscriber looks for an index to find rows by. It must not choose this one.
  await target.query('ALTER TABLE items DROP CONSTRAINT items_pkey')
  await source.query(`ALTER TABLE items REPLICA IDENTITY FULL; INSERT INTO items ${itemRows(801, 1000)};
                      UPDATE items SET embedding = item_vector(-id) WHERE id % 9 = 0; DELETE FROM items WHERE id % 7 = 0`)
  await copied()
  await expectSound(target, 'items')
})
