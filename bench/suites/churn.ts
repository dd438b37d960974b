import { sequence, shuffled } from '../../test/data/random.js'
import type { Bench } from '../bench.js'
import { ACORN, ensureIndex, HNSW, type Index, type IndexSpec } from '../database/indexes.js'
import { LiveTable } from '../database/live-table.js'
import { runWatched } from '../database/usage.js'
import { log } from '../log.js'
import { measureAcorn } from '../measure/acorn.js'
import { type DataSet, filtersNamed } from '../workload/data-set.js'
import type { Workload } from '../workload/workload.js'
import { createWorkloads } from './prepare.js'

export interface ChurnRound {
  vacuumSeconds: number
  bytes: number
}

export interface IndexState {
  bytes: number
  filters: { title: string; recall: number; ms: number }[]
}

export interface ChurnResult {
  rows: number
  rounds: { acorn: ChurnRound[]; pgvector: ChurnRound[] }
  churned: IndexState
  /** A new build over the rows that the last round left. */
  fresh: IndexState
}

const ROUNDS = 10
const SHARE = 0.2
const VICTIM_STREAM = 100

async function replaceRows(bench: Bench, supply: DataSet, spec: IndexSpec, count: number) {
  const { session, scale } = bench
  const table = LiveTable.named(bench, supply, spec.method)
  await table.create()
  const live = sequence(scale.churnRows)
  const replaced = Math.floor(live.length * SHARE)
  await table.insert(live)
  const index = await ensureIndex(bench, table.set, spec)
  const rounds: ChurnRound[] = []
  for (const round of sequence(count)) {
    const places = shuffled(live.length, VICTIM_STREAM + round).slice(0, replaced)
    await session.rows(`DELETE FROM ${table.set.table} WHERE id = ANY ($1)`, [places.map((place) => live[place])])
    for (const [n, place] of places.entries()) live[place] = live.length + round * replaced + n
    await table.insert(places.map((place) => live[place]!))
    const { seconds } = await runWatched(session, `VACUUM (INDEX_CLEANUP ON) ${table.set.table}`, {})
    log(`${table.set.table}, round ${round + 1}: VACUUM took ${seconds.toFixed(2)} s`)
    rounds.push({ vacuumSeconds: seconds, bytes: await session.bytes(index.index) })
  }
  return { table, index, rounds }
}

async function stateOf(bench: Bench, index: Index, workloads: Workload[]): Promise<IndexState> {
  const filters: IndexState['filters'] = []
  for (const workload of workloads) {
    const { recall, ms } = await measureAcorn(bench, index, workload)
    filters.push({ title: workload.filter.title, recall, ms })
  }
  return { bytes: await bench.session.bytes(index.index), filters }
}

/** Ten rounds of replacing a fifth of the rows and vacuuming. */
export async function churn(bench: Bench, original: DataSet): Promise<ChurnResult> {
  const { churnRows: rows, pgvectorRounds } = bench.scale
  const supply = bench.open(original.source, rows + ROUNDS * Math.floor(rows * SHARE))
  const pgvector = await replaceRows(bench, supply, HNSW, Math.min(pgvectorRounds, ROUNDS))
  await pgvector.table.drop()

  const { table, index, rounds } = await replaceRows(bench, supply, ACORN, ROUNDS)
  await bench.session.rows(`ANALYZE ${table.set.table}`)
  const workloads = await createWorkloads(bench, table.set, filtersNamed(supply, ['none', ...supply.headline]))
  const churned = await stateOf(bench, index, workloads)
  const fresh = await stateOf(bench, await ensureIndex(bench, table.set, { ...ACORN, suffix: 'fresh' }), workloads)
  await table.drop()
  return { rows, rounds: { acorn: rounds, pgvector: pgvector.rounds }, churned, fresh }
}
