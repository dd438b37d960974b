import { expect, it, onTestFinished } from 'vitest'
import { startCluster } from '../../harness/index.js'
import { expectEveryRow, type IndexInfo, indexInfo, queryVector, recall, searchIndex } from '../items.js'
import { dice, INDEXES, randomSearch, searchByLabel, Workload } from './workload.js'

const crashes = Number(process.env.ACORN_STRESS_CRASHES ?? 5)
const seed = Number(process.env.ACORN_STRESS_SEED ?? 1)

const settings = {
  wal_consistency_checking: 'generic',
  // Fewer buffers than the table and the index need, so that pages reach the disk between checkpoints.
  shared_buffers: '1MB',
  autovacuum: false,
  wal_keep_size: '256MB',
  wal_retrieve_retry_interval: '20ms',
  max_standby_streaming_delay: '20ms',
  log_checkpoints: false,
}

/** A crash can come after a file has grown and before the WAL says so. The unused page is then on the primary alone. */
function inUse({ total_bytes, other_bytes, ...rest }: IndexInfo) {
  return { ...rest, bytes: total_bytes - Number(other_bytes) }
}

it(`${crashes} crashes under load lose nothing (seed ${seed})`, { timeout: 120_000 + crashes * 60_000 }, async () => {
  const primary = await startCluster({ checksums: true, settings })
  onTestFinished(() => primary.destroy())
  const db = await primary.createDatabase()
  const standby = await primary.standby()
  onTestFinished(() => standby.destroy())
  const replica = standby.database(db.name)
  const workload = new Workload(db, replica)
  await workload.create()
  await primary.waitForReplay(standby)

  const roll = dice(seed)
  let [unfinished, standbyCrashes, lowestRecall] = [0, 0, 1]
  for (let crash = 1; crash <= crashes; crash++) {
    const victims = crash % 4 === 0 ? [primary, standby] : [primary]
    standbyCrashes += victims.length - 1
    await workload.runUntilCrash(roll, async () => {
      await Promise.all(victims.map((cluster) => cluster.kill()))
    })
    await Promise.all([db.close(), replica.close()])
    for (const cluster of victims) await cluster.start()

    const after = `after crash ${crash}`
    expect(workload.ledger.settle(await db.rows('SELECT id, revision FROM items')), after).toEqual([])
    for (const index of INDEXES) await db.query('SELECT acorn_check($1, true)', [index])
    await expectEveryRow(db, searchByLabel(roll))
    await expectEveryRow(db, { ...randomSearch(roll), where: 'true' })
    const distanceTo = (n: number) => `embedding <=> ${queryVector(12 * crash + n)}`
    lowestRecall = Math.min(lowestRecall, await recall(db, 'items', distanceTo, ['true', 'label < 3']))
    expect(lowestRecall, after).toBeGreaterThanOrEqual(0.95)

    await primary.waitForReplay(standby)
    for (const index of INDEXES) {
      await replica.query('SELECT acorn_check($1, true)', [index])
      expect(inUse(await indexInfo(replica, index)), after).toEqual(inUse(await indexInfo(db, index)))
    }
    const info = await indexInfo(db, 'items_idx')
    for (const search of [{ ...randomSearch(roll), limit: 10 }, randomSearch(roll), searchByLabel(roll)]) {
      expect(await searchIndex(replica, search), after).toEqual(await searchIndex(db, search))
    }
    unfinished += Number(info.dead_nodes > 0)
    if (crash % 20 === 0) console.log(`${crash} crashes`)
  }

  await db.query('VACUUM (INDEX_CLEANUP ON) items')
  for (const index of INDEXES) {
    const { live_nodes, unranked_rows, dead_nodes, pending_rows } = await indexInfo(db, index)
    expect([live_nodes + unranked_rows, dead_nodes, pending_rows], index).toEqual([workload.ledger.size, 0, 0])
  }
  for (const cluster of [primary, standby]) {
    expect(cluster.log()).not.toMatch(/inconsistent page|PANIC|invalid page|checksum|terminated by signal/)
  }
  expect(primary.log()).not.toMatch(/ERROR|WARNING/)
  if (process.env.ACORN_STRESS_CRASHES) {
    console.log({ crashes, standbyCrashes, unfinished, lowestRecall, ...workload.totals })
  }
})
