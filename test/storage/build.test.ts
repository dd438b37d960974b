import { readdirSync, readFileSync, readlinkSync, statSync } from 'node:fs'
import { availableParallelism } from 'node:os'
import { setTimeout as sleep } from 'node:timers/promises'
import { beforeAll, describe, expect, it } from 'vitest'
import { type Database, processStatus, useCluster, waitFor } from '../harness/index.js'
import { startStatement, waitForPhase } from './background.js'
import { createItems, DIMENSIONS, expectSound, indexOn } from './items.js'

const ROWS = 50_000
const cluster = useCluster()
let db: Database
beforeAll(async () => {
  db = await cluster.createDatabase()
  await createItems(db, 'items', ROWS, { indexed: false })
})

function temporaryFiles(pid: number): { path: string; size: number }[] {
  const files = readdirSync(`/proc/${pid}/fd`).flatMap((descriptor) => {
    const link = `/proc/${pid}/fd/${descriptor}`
    try {
      return [{ path: readlinkSync(link), size: statSync(link).size }]
    } catch {
      // It was closed meanwhile.
      return []
    }
  })
  return files.filter(({ path }) => path.includes('pgsql_tmp'))
}

/** Builds the index and samples the backend meanwhile. */
async function watchBuild(settings: string, table = 'items') {
  await db.query(`DROP INDEX IF EXISTS ${table}_idx`)
  const warmUp = 'SELECT acorn_version()'
  const build = await startStatement(db, `SELECT pg_sleep(0.1); ${indexOn(table)}`, `${settings}; ${warmUp}`)
  const idle = processStatus(build.pid, 'RssAnon')
  const seen = { threads: 0, megabytes: 0, fileBytes: 0, sharedSegments: 0, progress: [] as Record<string, string>[] }
  const segments = () => readFileSync(`/proc/${build.pid}/maps`, 'utf8').split('/dev/shm/').length
  const segmentsBefore = segments()
  while (build.running) {
    seen.threads = Math.max(seen.threads, processStatus(build.pid, 'Threads'))
    seen.megabytes = Math.max(seen.megabytes, (processStatus(build.pid, 'RssAnon') - idle) / 1024)
    const fileBytes = temporaryFiles(build.pid).reduce((sum, { size }) => sum + size, 0)
    seen.fileBytes = Math.max(seen.fileBytes, fileBytes)
    seen.sharedSegments = Math.max(seen.sharedSegments, segments() - segmentsBefore)
    seen.progress.push(...(await db.rows('SELECT * FROM pg_stat_progress_create_index WHERE pid = $1', [build.pid])))
    await sleep(5)
  }
  expect(await build.ended).toBeUndefined()
  expect(temporaryFiles(build.pid)).toEqual([])
  await build.client.end()
  return seen
}

describe('a build', () => {
  it('stays near maintenance_work_mem, on one thread if no workers are allowed', async () => {
    const seen = await watchBuild("SET maintenance_work_mem = '2MB'; SET max_parallel_maintenance_workers = 0")
    expect(Number(await db.value("SELECT pg_relation_size('items_idx')"))).toBeGreaterThan(15 << 20)
    expect(seen.megabytes).toBeLessThan(7)
    expect(seen.threads).toBe(1)
    // The allowance that docs/operations.md gives.
    expect(seen.fileBytes / ROWS).toBeLessThan(1200 + 3 * DIMENSIONS)
    await expectSound(db, 'items')
  })

  it('uses the workers that are allowed and no shared memory, and reports its progress', async () => {
    const { threads, sharedSegments, progress } = await watchBuild('SET max_parallel_maintenance_workers = 1')
    // A thread that has ended can still be listed while the next one starts.
    expect(threads).toBeGreaterThanOrEqual(Math.min(2, availableParallelism()))
    expect(threads).toBeLessThanOrEqual(3)
    expect(sharedSegments).toBe(0)
    await expectSound(db, 'items')

    const phases = [
      'scanning table',
      'partitioning rows',
      'finding neighbors',
      'writing neighbor lists',
      'linking upper levels',
    ]
    // While it is on the table's first page, PostgreSQL reports all the pages as done.
    const reports = progress
      .filter(({ phase }) => phases.some((name) => phase === `building index: ${name}`))
      .filter(({ phase, blocks_done, blocks_total }) => !phase!.endsWith(phases[0]!) || blocks_done !== blocks_total)
    const steps = reports.map(({ phase, blocks_done, tuples_done }) => {
      return phases.findIndex((name) => phase!.endsWith(name)) * 1e9 + Number(blocks_done) + Number(tuples_done)
    })
    expect(steps).toEqual(steps.toSorted((a, b) => a - b))
    expect(new Set(reports.map(({ phase }) => phase)).size).toBeGreaterThanOrEqual(3)
    expect(reports.filter((row) => Number(row.tuples_done) > Number(row.tuples_total))).toEqual([])
    expect(
      reports.some((row) => Number(row.tuples_done) > 0 && Number(row.tuples_done) < Number(row.tuples_total)),
    ).toBe(true)
  })

  // With these options the build would take minutes.
  const long =
    'CREATE INDEX stopped ON items USING acorn (embedding) WITH (m = 100, gamma = 40, ef_construction = 1000)'

  it("honours the table's parallel_workers", async () => {
    await createItems(db, 'serial', 8000, { indexed: false })
    await db.query('ALTER TABLE serial SET (parallel_workers = 0)')
    expect((await watchBuild('SET max_parallel_maintenance_workers = 4', 'serial')).threads).toBe(1)
  })

  it.each([
    ['pg_cancel_backend', 'partitioning rows', '57014'],
    ['pg_cancel_backend', 'finding neighbors', '57014'],
    ['pg_terminate_backend', 'finding neighbors', '57P01'],
  ])('is stopped by %s while %s', async (stop, phase, code) => {
    const build = await startStatement(db, long)
    await waitForPhase(db, build, `%${phase}`)
    expect(temporaryFiles(build.pid)).not.toEqual([])
    const asked = performance.now()
    await db.query(`SELECT ${stop}($1)`, [build.pid])
    expect(await build.ended).toMatchObject({ code })
    expect(performance.now() - asked).toBeLessThan(5000)
    if (stop === 'pg_cancel_backend') {
      await waitFor('the threads to end', () => processStatus(build.pid, 'Threads') === 1)
      expect(temporaryFiles(build.pid)).toEqual([])
    }
    expect(await db.value("SELECT to_regclass('stopped')")).toBeNull()
    expect(await db.rows('SELECT * FROM pg_ls_tmpdir()')).toEqual([])
    expect(cluster.log()).not.toMatch(/terminated by signal/)
  })

  it('is stopped by statement_timeout', async () => {
    const build = await startStatement(db, long, 'SET statement_timeout = 700')
    expect(await build.ended).toMatchObject({ code: '57014' })
  })

  it('keeps its temporary files in temp_tablespaces', async () => {
    await db.query('SET allow_in_place_tablespaces = on')
    await db.query("CREATE TABLESPACE spare LOCATION ''")
    const build = await startStatement(db, long, 'SET temp_tablespaces = spare')
    await waitForPhase(db, build, '%finding neighbors')
    const files = temporaryFiles(build.pid)
    await db.query('SELECT pg_cancel_backend($1)', [build.pid])
    await build.ended
    expect(new Set(files.map(({ path }) => path.includes('pg_tblspc')))).toEqual(new Set([true]))
  })
})
