import { beforeAll, describe, expect, it } from 'vitest'
import { type Database, useCluster, waitFor } from '../harness/index.js'
import { startSlowVacuum, startStatement, waitForPhase } from './background.js'
import { COLUMNS, createItems, expectSound, indexInfo, indexOn, itemRows } from './items.js'

describe.each(['replica', 'minimal'])('kill -9 with wal_level = %s', (level) => {
  const cluster = useCluster({ checksums: true, settings: { wal_level: level, max_wal_senders: 0, autovacuum: false } })
  let db: Database
  beforeAll(async () => {
    db = await cluster.createDatabase()
  })

  async function crash() {
    // A commit sends the WAL of work in progress to the file.
    await db.query("SELECT pg_logical_emit_message(true, 'test', '')")
    await cluster.kill()
    await db.close()
    await cluster.start()
  }

  it('keeps indexes that were built, or filled in the transaction that made their file', async () => {
    await createItems(db, 'built', 3000)
    await createItems(db, 'truncated', 100)
    // At the minimal level, a new file is logged at commit if it is small, and synced if it is not.
    for (const [table, threshold] of [
      ['logged', '1GB'],
      ['synced', '0'],
    ] as const) {
      await db.query(`BEGIN; SET LOCAL wal_skip_threshold = '${threshold}'; CREATE TABLE ${table} ${COLUMNS};
                      ${indexOn(table)}; INSERT INTO ${table} ${itemRows(1, 400)}; COMMIT`)
      await db.query(`INSERT INTO ${table} ${itemRows(401, 500)}`)
    }
    await db.query(`BEGIN; TRUNCATE truncated; INSERT INTO truncated ${itemRows(1, 400)}; COMMIT`)
    await createItems(db, 'unlogged', 500, { kind: 'UNLOGGED' })
    await crash()

    expect(await indexInfo(db, 'unlogged_idx')).toMatchObject({ live_nodes: 0, dimensions: null })
    const rows = { built: 3000, truncated: 400, logged: 500, synced: 500, unlogged: 0 }
    for (const [table, count] of Object.entries(rows)) {
      expect(await db.value(`SELECT count(*)::int FROM ${table}`)).toBe(count)
      await db.query(`INSERT INTO ${table} ${itemRows(5001, 5050)}`)
      await expectSound(db, table)
    }
  })

  it('during a rebuild, an insert and a vacuum loses nothing, and the next vacuum tidies up', async () => {
    await createItems(db, 'rebuilt', 6000)
    await createItems(db, 'inserted', 500)
    await createItems(db, 'vacuumed', 5000)
    await db.query('DELETE FROM vacuumed WHERE id % 5 > 1')
    const vacuum = await startSlowVacuum(db, 'vacuumed')
    const insert = await startStatement(db, `INSERT INTO inserted ${itemRows(501, 100_000)}`)
    await waitFor('the insert to begin', async () => (await indexInfo(db, 'inserted_idx')).live_nodes > 600)
    await db.query('ALTER INDEX rebuilt_idx SET (m = 100, gamma = 40, ef_construction = 1000)')
    const build = await startStatement(db, 'REINDEX INDEX rebuilt_idx')
    await waitForPhase(db, build, '%finding neighbors')
    await crash()
    for (const statement of [vacuum, insert, build]) expect(await statement.ended).toBeInstanceOf(Error)

    expect(await db.rows('SELECT * FROM pg_ls_tmpdir()')).toEqual([])
    expect((await indexInfo(db, 'vacuumed_idx')).dead_nodes).toBeGreaterThan(0)
    for (const [table, count] of Object.entries({ rebuilt: 6000, inserted: 500, vacuumed: 2000 })) {
      await expectSound(db, table)
      await db.query(`VACUUM ${table}`)
      const { live_nodes, unranked_rows, dead_nodes } = await indexInfo(db, `${table}_idx`)
      expect([live_nodes + unranked_rows, dead_nodes], table).toEqual([count, 0])
      await expectSound(db, table)
    }
  })
})
