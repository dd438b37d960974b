import { l2Distance, measureRecall } from 'kysely-acorn'
import { expect, onTestFinished, test } from 'vitest'
import { useCluster } from '../harness/index.js'
import { acornctlError, acornctlJson } from './acornctl.js'
import { createItems, kysely, QUERY } from './items.js'

const cluster = useCluster({ settings: { shared_buffers: '32MB' } })

test("a read replica gives the primary's answers, and takes the commands that only read", async () => {
  const standby = await cluster.standby()
  onTestFinished(() => standby.destroy())
  const primary = await cluster.createDatabase()
  await createItems(primary)
  await acornctlJson(primary, 'index create near --table items --include category')
  await primary.query("INSERT INTO items VALUES (0, 'c1', 0, '', $1)", [QUERY])
  await cluster.waitForReplay(standby)
  const replica = standby.database(primary.name)

  const query = kysely(primary)
    .selectFrom('items')
    .select('id')
    .where('category', '=', 'c1')
    .orderBy((eb) => l2Distance(eb.ref('embedding'), QUERY))
    .limit(10)
  const { rows, plan } = await measureRecall(kysely(replica, { acorn: {} }), query)
  expect(rows).toEqual(await query.execute())
  expect([rows[0], plan.usesIndex]).toEqual([{ id: 0 }, true])

  expect((await acornctlJson(replica, 'search --table items --like id=0')).rows[0].id).toBe(0)
  expect(
    (await acornctlJson(replica, 'tune --table items --queries 2 --where price<50')).advice.include.columns,
  ).toEqual(['price'])
  expect((await acornctlJson(replica, 'doctor')).findings).toEqual([])
  expect(await acornctlJson(replica, 'index check')).toEqual([{ index: 'public.near', problem: null }])
  expect(await acornctlError(replica, 'index rebuild near')).toContain('Changes go to the primary')

  await replica.close()
  await standby.stop()
  expect(await acornctlError(replica, 'doctor')).toMatch(/^error: cannot reach PostgreSQL: .*\nhint: .*--url/)
})
