import { setTimeout } from 'node:timers/promises'
import { sequence } from '../../test/data/random.js'
import type { Bench } from '../bench.js'
import { ACORN, ensureIndex } from '../database/indexes.js'
import { LiveTable } from '../database/live-table.js'
import type { Session } from '../database/session.js'
import { prewarm } from '../database/tables.js'
import { mean, timeQuery } from '../measure/measure.js'
import { qualify, race, type Timing, timingOf } from '../measure/race.js'
import type { DataSet } from '../workload/data-set.js'
import { recallOf } from '../workload/exact.js'
import { NO_FILTER } from '../workload/synthetic.js'
import { createWorkloadOnCopy, type Workload } from '../workload/workload.js'
import { prepareSet } from './prepare.js'

export interface MixedResult {
  rows: number
  writtenRows: number
  rowsPerSecond: number
  autovacuums: number
  idle: Timing
  busy: Timing
  /** The share of just-committed rows that a search for their own vector returned. */
  newestFound: number
  /** When the writer had stopped: over all of the true rows, and over those of them that it wrote. */
  recall: { all: number; written: number }
}

const ROWS_PER_SECOND = 1000
const TRANSACTION_ROWS = 100
/** The writer adds this share of the table. */
const GROWTH = 0.2
/** Autovacuum is asked to come this many times, in place of once. */
const VACUUMS = 4
const PERIODS = 3

/** Commits the rows at a steady pace, and keeps `progress.next` at the first id that is not yet committed. */
async function writeSteadily(writer: Session, table: LiveTable, progress: { next: number; end: number }) {
  const [start, first] = [performance.now(), progress.next]
  while (progress.next < progress.end) {
    const ids = sequence(Math.min(TRANSACTION_ROWS, progress.end - progress.next)).map((n) => progress.next + n)
    await table.insertOn(writer, ids)
    progress.next += ids.length
    await setTimeout(Math.max(0, start + (1000 * (progress.next - first)) / ROWS_PER_SECOND - performance.now()))
  }
  return (1000 * (progress.next - first)) / (performance.now() - start)
}

async function searchBesideWriter({ session }: Bench, table: LiveTable, { text, queries }: Workload, rows: number) {
  const progress = { next: rows, end: table.set.rows }
  const periods: number[][] = sequence(PERIODS).map(() => [])
  const found: number[] = []
  const search = async () => {
    for (let n = 0, checked = rows; progress.next < progress.end; n++) {
      const period = periods[Math.floor((PERIODS * (progress.next - rows)) / (progress.end - rows))]!
      period.push((await timeQuery(session, text, queries[n % queries.length]!.values)).ms)
      if (progress.next === checked) continue
      checked = progress.next
      const own = await session.value(`SELECT embedding FROM ${table.set.table} WHERE id = $1`, [checked - 1])
      found.push(Number((await timeQuery(session, text, [own])).ids.includes(checked - 1)))
    }
  }
  const write = (writer: Session) =>
    writeSteadily(writer, table, progress).finally(() => {
      progress.next = progress.end
    })
  const [rowsPerSecond] = await Promise.all([session.another(write), search()])
  return { rowsPerSecond, busy: timingOf(periods.filter(({ length }) => length > 0)), newestFound: mean(found) }
}

async function recallByAge(session: Session, { text, queries }: Workload, firstWritten: number) {
  const all: number[] = []
  const written: number[] = []
  for (const { values, truth } of queries) {
    const { ids } = await timeQuery(session, text, values)
    all.push(recallOf(ids, truth))
    written.push(...truth.ids.filter((id) => id >= firstWritten).map((id) => Number(ids.includes(id))))
  }
  return { all: mean(all), written: mean(written) }
}

async function withAutovacuum<T>(session: Session, work: () => Promise<T>): Promise<T> {
  const configure = async (...changes: string[]) => {
    for (const change of changes) await session.rows(`ALTER SYSTEM ${change}`)
    await session.rows('SELECT pg_reload_conf()')
  }
  await configure('SET autovacuum = on', "SET autovacuum_naptime = '1s'")
  try {
    return await work()
  } finally {
    await configure('RESET autovacuum', 'RESET autovacuum_naptime')
  }
}

export async function prepareMixed(bench: Bench, set: DataSet) {
  await prepareSet(bench, set, [])
  const rows = Math.min(bench.scale.mixedRows, Math.floor(set.rows / (1 + GROWTH)))
  const table = LiveTable.named(bench, set, 'mixed', rows + Math.floor(GROWTH * rows))
  const copy = { set, copy: table.set, among: `id < ${table.set.rows}` }
  return { rows, table, workload: await createWorkloadOnCopy(bench.session, copy, NO_FILTER, bench.scale.queries) }
}

/** Searches with no filter, beside a steady writer and autovacuum. */
export async function mixed(bench: Bench, set: DataSet): Promise<MixedResult> {
  const { session } = bench
  const { rows, table, workload } = await prepareMixed(bench, set)
  const name = table.set.table
  const writtenRows = table.set.rows - rows
  await table.create()
  await table.insert(sequence(rows), { batch: 2000 })
  await session.rows(`VACUUM ANALYZE ${name}`)
  const index = await ensureIndex(bench, table.set, ACORN)
  await prewarm(session, set.table, [], { checkpoint: false })
  await prewarm(session, name, [index.index])
  const [idle] = await race(bench, [await qualify(bench, index, workload)])
  const { ms, spread, p50, p99, timed } = idle!

  await session.rows(`ALTER TABLE ${name} SET (autovacuum_enabled = on, autovacuum_vacuum_insert_scale_factor = 0,
    autovacuum_vacuum_insert_threshold = ${Math.ceil(writtenRows / (VACUUMS + 1))})`)
  const result = await withAutovacuum(session, async () => ({
    ...(await searchBesideWriter(bench, table, workload, rows)),
    autovacuums: await session.value<number>('SELECT pg_stat_get_autovacuum_count($1::regclass)::int', [name]),
    recall: await recallByAge(session, workload, rows),
  }))
  await table.drop()
  return { rows, writtenRows, idle: { ms, spread, p50, p99, timed }, ...result }
}
