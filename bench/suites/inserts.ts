import { sequence } from '../../test/data/random.js'
import type { Bench } from '../bench.js'
import { ACORN, ensureIndex, HNSW, type IndexSpec } from '../database/indexes.js'
import { LiveTable } from '../database/live-table.js'
import { remember } from '../database/memory.js'
import { prewarm } from '../database/tables.js'
import { log } from '../log.js'
import { type AcornResult, tuneAcorn } from '../measure/acorn.js'
import { measurePgvector, type PgvectorBest } from '../measure/pgvector.js'
import { type DataSet, filtersNamed } from '../workload/data-set.js'
import { type FilterLabel, labelOf } from '../workload/workload.js'
import { createWorkloads, rehearsePgvector } from './prepare.js'

export interface InsertRate {
  oneWriter: number
  twoWriters: number
  /** Of the vector index alone: its records, and the page images that follow a checkpoint. */
  walBytesPerRow: number
  imageBytesPerRow: number
}

const ORDERS = ['cluster-sorted', 'random'] as const
type Order = (typeof ORDERS)[number]

export interface Filled {
  order: Order
  bytes: { acorn: number; pgvector: number }
  filters: (FilterLabel & AcornResult & { pgvector: PgvectorBest })[]
}

export interface InsertsResult {
  rows: number
  /** How many rows each rate was timed over. */
  timedRows: number
  headline: string[]
  filled: Filled[]
  /** Rows a second, in single-row transactions, into the tables that were filled in random order. */
  rates: { acorn: InsertRate; pgvector: InsertRate }
}

const TIMED_SHARE = 0.02

function supplyOf(bench: Bench, { source }: DataSet) {
  const rows = bench.scale.insertRows
  const timedRows = Math.max(200, Math.ceil(rows * TIMED_SHARE))
  return { rows, timedRows, supply: bench.open(source, rows + 2 * timedRows) }
}

function idsIn(order: Order, supply: DataSet, rows: number): number[] {
  if (order === 'random') return sequence(rows)
  const clusters = sequence(rows).map(supply.columns.find(({ name }) => name === 'cluster')!.value) as number[]
  return sequence(rows).sort((a, b) => clusters[a]! - clusters[b]!)
}

/** A table whose index was made while it was empty. pgvector's is kept from run to run, until it is written to. */
async function fill(bench: Bench, supply: DataSet, spec: IndexSpec, order: Order) {
  const { session, scale } = bench
  const table = LiveTable.named(bench, supply, `${spec.method}_${order.replace('-', '_')}`)
  if (spec.method === 'acorn') await table.drop()
  await remember(session, table.set.table, ['filled', supply.fingerprint], async () => {
    await table.create()
    await ensureIndex(bench, table.set, spec)
    log(`Inserting ${scale.insertRows} rows into ${table.set.table}`)
    await table.insert(idsIn(order, supply, scale.insertRows))
    await session.rows(`VACUUM ANALYZE ${table.set.table}`)
    return true
  })
  const index = await ensureIndex(bench, table.set, spec)
  const filters = filtersNamed(supply, ['none', ...supply.headline])
  const workloads = await createWorkloads(bench, { ...table.set, rows: scale.insertRows }, filters)
  return { table, index, workloads, bytes: await session.bytes(index.index) }
}

/** Both indexes log through generic WAL records, and nothing else on these tables does. */
async function insertRate({ session }: Bench, table: LiveTable, first: number, count: number): Promise<InsertRate> {
  const ids = sequence(2 * count).map((n) => first + n)
  try {
    await session.rows('CHECKPOINT')
    const start = await session.value('SELECT pg_current_wal_insert_lsn()')
    const oneWriter = count / (await table.insert(ids.slice(0, count), { writers: 1, batch: 1 }))
    const twoWriters = count / (await table.insert(ids.slice(count), { writers: 2, batch: 1 }))
    const [wal] = await session.rows<{ records: number; images: number }>(
      `SELECT record_size::float8 AS records, fpi_size::float8 AS images
       FROM pg_get_wal_stats($1, pg_switch_wal()) WHERE "resource_manager/record_type" = 'Generic'`,
      [start],
    )
    return {
      oneWriter,
      twoWriters,
      walBytesPerRow: wal!.records / ids.length,
      imageBytesPerRow: wal!.images / ids.length,
    }
  } finally {
    await table.drop()
  }
}

export async function prepareInserts(bench: Bench, original: DataSet): Promise<void> {
  for (const order of ORDERS) {
    const { index, workloads } = await fill(bench, supplyOf(bench, original).supply, HNSW, order)
    await rehearsePgvector(bench, index, workloads)
  }
}

async function fillBoth(bench: Bench, supply: DataSet, order: Order) {
  const acorn = await fill(bench, supply, ACORN, order)
  const pgvector = await fill(bench, supply, HNSW, order)
  for (const { index } of [acorn, pgvector]) await prewarm(bench.session, index.table, [index.index])
  const filters: Filled['filters'] = []
  for (const [n, workload] of acorn.workloads.entries()) {
    filters.push({
      ...labelOf(workload),
      ...(await tuneAcorn(bench, acorn.index, workload)),
      pgvector: await measurePgvector(bench, pgvector.index, pgvector.workloads[n]!),
    })
  }
  const filled = { order, bytes: { acorn: acorn.bytes, pgvector: pgvector.bytes }, filters }
  return { filled, acorn: acorn.table, pgvector: pgvector.table }
}

/** Indexes made on an empty table and filled by inserts. Each system has its own table of the same rows. */
export async function inserts(bench: Bench, original: DataSet): Promise<InsertsResult> {
  const { rows, timedRows, supply } = supplyOf(bench, original)
  const sorted = await fillBoth(bench, supply, 'cluster-sorted')
  await sorted.acorn.drop()
  const random = await fillBoth(bench, supply, 'random')
  const rates = {
    acorn: await insertRate(bench, random.acorn, rows, timedRows),
    pgvector: await insertRate(bench, random.pgvector, rows, timedRows),
  }
  return { rows, timedRows, headline: supply.headline, filled: [random.filled, sorted.filled], rates }
}
