import { spawnSync } from 'node:child_process'
import { existsSync } from 'node:fs'
import pg from 'pg'
import { describe, expect, onTestFinished, test } from 'vitest'
import { checkout, defaultMajor, startCluster, startPgBouncer, useCluster, useDatabase, waitFor } from './index.js'

describe('the shared server', () => {
  const db = useDatabase({ extensions: [] })

  test('runs the major that was asked for, on one session', async () => {
    expect(await db.value('SHOW server_version')).toMatch(new RegExp(`^${defaultMajor}\\.`))
    await db.query("SET work_mem = '7MB'")
    expect(await db.value('SHOW work_mem')).toBe('7MB')
  })

  test('PgBouncer gives two clients the same backend', async () => {
    const bouncer = await startPgBouncer(db)
    const clients = [new pg.Client(bouncer.config), new pg.Client(bouncer.url)]
    const pids = []
    for (const client of clients) {
      await client.connect()
      pids.push((await client.query('SELECT pg_backend_pid() AS pid')).rows[0].pid)
    }
    await Promise.all(clients.map((client) => client.end()))
    await bouncer.stop()
    expect(pids[0]).toBe(pids[1])
  })
})

describe('a dedicated cluster', () => {
  const cluster = useCluster({ checksums: true, settings: { work_mem: '9MB' } })

  test('loads libraries from its own directory, and has its settings', async () => {
    const db = cluster.database()
    expect(await db.value("SELECT setting FROM pg_config WHERE name = 'PKGLIBDIR'")).toContain(cluster.directory)
    expect(await db.value('SHOW data_checksums')).toBe('on')
    expect(await db.value('SHOW work_mem')).toBe('9MB')
  })

  test('kill is a real crash, and a standby follows and takes over', async () => {
    const db = await cluster.createDatabase({ extensions: [] })
    await db.query('CREATE TABLE t AS SELECT 1 AS n')
    await cluster.kill()
    await cluster.start()
    expect(cluster.log()).toContain('automatic recovery in progress')

    const standby = await cluster.standby()
    onTestFinished(() => standby.destroy())
    await db.query('INSERT INTO t VALUES (2)')
    await cluster.waitForReplay(standby)
    const replica = standby.database(db.name)
    expect(await replica.value('SELECT sum(n)::int FROM t')).toBe(3)
    await standby.promote()
    expect(await replica.value('SELECT pg_is_in_recovery()')).toBe(false)
  })
})

test('pg_upgrade carries data from 15 to 17', async () => {
  const old = await startCluster({ major: 15 })
  onTestFinished(() => old.destroy())
  await old.run('psql', [], { input: 'CREATE TABLE t AS SELECT 42 AS n' })
  const upgraded = await old.upgrade(17)
  onTestFinished(() => upgraded.destroy())
  expect(await upgraded.database().value('SELECT n FROM t')).toBe(42)
})

test('a cluster does not outlive a program that is killed', async () => {
  const program = `const { startCluster } = await import('./test/harness/index.ts')
    const { directory, url } = await startCluster()
    process.stdout.write(JSON.stringify({ directory, url }), () => process.kill(process.pid, 'SIGKILL'))`
  const { stdout } = spawnSync(process.execPath, ['--import=tsx', '--input-type=module', '-e', program], {
    cwd: checkout,
    encoding: 'utf8',
  })
  const { directory, url } = JSON.parse(stdout)
  await waitFor('the directory to go', () => !existsSync(directory))
  await expect(new pg.Client(url).connect()).rejects.toThrow('ECONNREFUSED')
})
