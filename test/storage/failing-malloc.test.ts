// Under a cap on the address space, large requests fail and small ones rarely do. Here every request fails.
import { execFileSync } from 'node:child_process'
import { chmodSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import type pg from 'pg'
import { beforeAll, expect, it, vi } from 'vitest'
import { type Database, useCluster } from '../harness/index.js'
import { failureOf } from './background.js'
import { createItems, expectSound, indexOn, PREFER_INDEX, queryVector } from './items.js'

const cluster = useCluster({ settings: { autovacuum: false, shared_buffers: '32MB' } })
let db: Database
const ordersFile = () => join(cluster.directory, 'orders')

beforeAll(async () => {
  db = await cluster.createDatabase()
  await createItems(db, 'items', 600)
  await createItems(db, 'built', 600, { indexed: false })
  const library = join(cluster.directory, 'failing-malloc.so')
  const source = fileURLToPath(new URL('failing-malloc.c', import.meta.url))
  execFileSync('cc', ['-O', '-shared', '-fPIC', '-o', library, source])
  writeFileSync(ordersFile(), new Int32Array(2))
  chmodSync(library, 0o755)
  chmodSync(ordersFile(), 0o666)
  await db.close()
  vi.stubEnv('LD_PRELOAD', library).stubEnv('FAILING_MALLOC', ordersFile())
  await cluster.restart().finally(() => vi.unstubAllEnvs())
})

/** In a new session, since what a session does only once must be safe too. */
async function failureAfter(granted: number, sql: string): Promise<pg.DatabaseError | undefined> {
  const session = await db.connect()
  await session.query(`LOAD 'acorn'; ${PREFER_INDEX}; SET acorn.strategy = graph; BEGIN`)
  const { pid } = (await session.query('SELECT pg_backend_pid() AS pid')).rows[0]
  writeFileSync(ordersFile(), Int32Array.of(pid, granted), { flag: 'r+' })
  const failure = await failureOf(session, sql)
  await session.end()
  return failure
}

it.each([
  ['a build', indexOn('built')],
  ['a search', `SELECT id FROM items WHERE name LIKE '%1%' ORDER BY embedding <-> ${queryVector(1)} LIMIT 3`],
  ['an insert', `INSERT INTO items VALUES (0, 0, '', ${queryVector(2)})`],
])('%s raises an error wherever memory runs out', async (_, sql) => {
  let failures = 0
  for (let granted = 0; ; granted += 1 + Math.floor(granted / 20)) {
    const failure = await failureAfter(granted, sql)
    if (!failure) break
    const context = `after ${granted} allocations: ${cluster.log().match(/.*(Fatal|terminated by).*/g)}`
    expect(failure, context).toMatchObject({ severity: 'ERROR', code: '53200' })
    failures++
  }
  expect(failures).toBeGreaterThan(10)
  await expectSound(db, 'items')
})
