import { sequence, shuffled } from '../../test/data/random.js'
import type { Bench } from '../bench.js'
import { ACORN, ensureIndex, type Index, type IndexSpec } from '../database/indexes.js'
import { LiveTable } from '../database/live-table.js'
import { prewarm } from '../database/tables.js'
import { runWatched } from '../database/usage.js'
import { log } from '../log.js'
import { type Entry, qualify, race } from '../measure/race.js'
import { type DataSet, filtersNamed } from '../workload/data-set.js'
import { createWorkloadOnCopy, type FilterLabel, labelOf, type Workload } from '../workload/workload.js'
import { prepareSet } from './prepare.js'

const ORDERS = ['random', 'topic'] as const
type Order = (typeof ORDERS)[number]

export interface FilledIndex {
  order: Order
  insertSeconds: number
  vacuumSeconds: number
  /** Rows that awaited the deferred work when the inserts ended. */
  pendingRows: number
  bytes: { vacuumed: number; fresh: number }
  filters: (FilterLabel & { unvacuumed: Entry; vacuumed: Entry; fresh: Entry })[]
}

export interface FillResult {
  rows: number
  filled: FilledIndex[]
}

const ORDER_STREAM = 110
const STATEMENT_ROWS = 2000

/** Documents are numbered in reading order, so sorting by them takes one source and one subject after another. */
export function idsIn(order: Order, set: DataSet, rows: number): number[] {
  if (order === 'random') return shuffled(rows, ORDER_STREAM)
  const column = set.columns.find(({ name }) => name === 'document' || name === 'cluster')!
  const topics = sequence(rows).map(column.value) as number[]
  return sequence(rows).sort((a, b) => topics[a]! - topics[b]!)
}

/** Makes the table and its index empty, and inserts these rows of the set. */
export async function fillFromEmpty(bench: Bench, set: DataSet, table: LiveTable, spec: IndexSpec, ids: number[]) {
  await table.create()
  const index = await ensureIndex(bench, table.set, spec)
  await prewarm(bench.session, set.table, [])
  const insertSeconds = await table.insert(ids, { batch: STATEMENT_ROWS })
  log(`${index.index}: ${ids.length} rows took ${insertSeconds.toFixed(1)} s`)
  await bench.session.rows(`ANALYZE ${table.set.table}`)
  return { index, insertSeconds }
}

export async function vacuum({ session }: Bench, { table }: Index): Promise<number> {
  const { seconds } = await runWatched(session, `VACUUM ${table}`, {})
  log(`${table}: VACUUM took ${seconds.toFixed(1)} s`)
  return seconds
}

export async function prepareFill(bench: Bench, set: DataSet) {
  await prepareSet(bench, set, [])
  const rows = Math.min(bench.scale.fillRows, set.rows)
  const table = LiveTable.named(bench, set, 'fill', rows)
  const workloads: Workload[] = []
  for (const filter of filtersNamed(set, bench.options.filters ?? ['none', ...set.headline])) {
    const copy = { set, copy: table.set, among: `id < ${rows}` }
    workloads.push(await createWorkloadOnCopy(bench.session, copy, filter, bench.scale.queries))
  }
  return { table, workloads }
}

async function fillIn(bench: Bench, set: DataSet, order: Order): Promise<FilledIndex> {
  const { session, scale } = bench
  const { table, workloads } = await prepareFill(bench, set)
  const { index, insertSeconds } = await fillFromEmpty(bench, set, table, ACORN, idsIn(order, set, table.set.rows))
  const pendingRows = await session.value<number>('SELECT pending_rows::float8 FROM acorn_index_info($1)', [
    index.index,
  ])
  const unvacuumed: Entry[] = []
  for (const workload of workloads) {
    const box = { limitSeconds: 3 * scale.box.limitSeconds!, minQueries: scale.box.minQueries }
    unvacuumed.push(...(await race(bench, [await qualify(bench, index, workload, box)])))
  }

  const vacuumSeconds = await vacuum(bench, index)
  const rebuilt = await ensureIndex(bench, table.set, { ...ACORN, suffix: 'fresh' })
  await prewarm(session, table.set.table, [index.index, rebuilt.index])
  const filters: FilledIndex['filters'] = []
  for (const [n, workload] of workloads.entries()) {
    const runners = [await qualify(bench, index, workload), await qualify(bench, rebuilt, workload)]
    const [vacuumed, fresh] = (await race(bench, runners)) as [Entry, Entry]
    const shown = [unvacuumed[n]!, vacuumed, fresh].map(
      ({ recall, ms }) => `${recall.toFixed(3)} in ${ms.toFixed(2)} ms`,
    )
    log(`${workload.filter.title}: before vacuum ${shown[0]}, after ${shown[1]}, fresh build ${shown[2]}`)
    filters.push({ ...labelOf(workload), unvacuumed: unvacuumed[n]!, vacuumed, fresh })
  }
  const bytes = { vacuumed: await session.bytes(index.index), fresh: rebuilt.build.bytes }
  await table.drop()
  return { order, insertSeconds, vacuumSeconds, pendingRows, bytes, filters }
}

/** An index that is made empty and filled by inserts, before and after its first vacuum, beside a fresh build. */
export async function fill(bench: Bench, set: DataSet): Promise<FillResult> {
  const filled: FilledIndex[] = []
  for (const order of ORDERS) filled.push(await fillIn(bench, set, order))
  return { rows: Math.min(bench.scale.fillRows, set.rows), filled }
}
