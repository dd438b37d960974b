import { sequence } from '../../test/data/random.js'
import type { Bench } from '../bench.js'
import { ACORN, type BySystem, ensureIndex } from '../database/indexes.js'
import type { Plan, Session } from '../database/session.js'
import { prewarm } from '../database/tables.js'
import { log } from '../log.js'
import { explain } from '../measure/explain.js'
import { sum } from '../measure/measure.js'
import type { DataSet } from '../workload/data-set.js'
import { rivalIndexes } from './application.js'
import { prepareSet } from './prepare.js'

/** Totals over all of the inserted rows. */
export interface Written {
  seconds: number
  /** Half the range of the statements' times, as a share of their mean. */
  relativeSpread: number
  buffers: number
  /** Everything that the server logged, from a checkpoint on. */
  walBytes: number
}

export interface WritesResult extends BySystem<Written> {
  rows: number
  insertedRows: number
  statementRows: number
  /** With the table's B-tree and GIN indexes alone. */
  noIndex: Written
  /** `acorn_maintain`, after acorn's inserts. */
  deferred: { seconds: number; walBytes: number }
}

const STATEMENTS = 5

/** Each new row is the mean of two neighboring passages, which is close to the embedding of their joined text. */
async function makeSupply(session: Session, set: DataSet, count: number): Promise<void> {
  const stride = Math.floor((set.rows - 1) / count)
  if (stride < 1) throw new Error(`${set.table} has too few rows to make ${count} new ones from`)
  const columns = [...set.columns, ...(set.payload ?? [])].map(({ name }) => `a.${name}`).join(', ')
  const mean =
    set.metric === 'cosine' ? 'l2_normalize(a.embedding + b.embedding)' : '(a.embedding + b.embedding) * half'
  await session.rows(
    `CREATE TABLE supply AS SELECT n AS id, ${columns}, ${mean} AS embedding
     FROM generate_series(0, ${count - 1}) n, ${set.table} a, ${set.table} b,
       CAST(array_fill(0.5, ARRAY[${set.queries.dimensions}]) AS vector) half
     WHERE a.id = n * ${stride} AND b.id = n * ${stride} + 1 ORDER BY n`,
  )
}

async function watchWal(session: Session, work: () => Promise<unknown>) {
  const first = await session.value('SELECT pg_current_wal_insert_lsn()')
  const start = performance.now()
  await work()
  const seconds = (performance.now() - start) / 1000
  return {
    seconds,
    walBytes: await session.value<number>('SELECT (pg_current_wal_insert_lsn() - $1)::float8', [first]),
  }
}

/** Inserts the supply's rows under new ids, with the plan's index as the only vector index that hears of them. */
async function insertSupply(bench: Bench, plan: Plan, statementRows: number): Promise<Written> {
  const session = await bench.use(plan)
  await session.rows('UPDATE pg_index SET indisready = indisvalid WHERE indrelid = $1::regclass', [plan.table])
  await session.rows(
    `UPDATE supply SET id = id - (SELECT min(id) FROM supply) + (SELECT max(id) + 1 FROM ${plan.table})`,
  )
  const first = await session.value<number>('SELECT min(id) FROM supply')
  await prewarm(session, 'supply', [], { checkpoint: false })
  await prewarm(session, plan.table, plan.index ? [plan.index] : [])
  const times: number[] = []
  let buffers = 0
  const total = await watchWal(session, async () => {
    for (const n of sequence(STATEMENTS)) {
      const text = `INSERT INTO ${plan.table} SELECT * FROM supply WHERE id >= $1 AND id < $1 + ${statementRows}`
      const { top } = await explain(session, 'ANALYZE, TIMING OFF, BUFFERS, FORMAT JSON', text, [
        first + n * statementRows,
      ])
      times.push(Number(top['Execution Time']))
      buffers += Number(top.Plan['Shared Hit Blocks']) + Number(top.Plan['Shared Read Blocks'])
    }
  })
  log(`${plan.index ?? 'no vector index'}: ${((STATEMENTS * statementRows) / total.seconds).toFixed(0)} rows a second`)
  return {
    ...total,
    buffers,
    relativeSpread: (STATEMENTS * (Math.max(...times) - Math.min(...times))) / 2 / sum(times),
  }
}

/** Inserts into the loaded table, for each system in turn. */
export async function writes(bench: Bench, set: DataSet): Promise<WritesResult> {
  await prepareSet(bench, set, [])
  const acorn = await ensureIndex(bench, set, ACORN)
  const rivals = await rivalIndexes(bench, set)
  const statementRows = Math.ceil(bench.scale.writeRows / STATEMENTS)
  const insertedRows = STATEMENTS * statementRows
  return bench.onCopy(async () => {
    await makeSupply(bench.session, set, insertedRows)
    const result: WritesResult = {
      rows: set.rows,
      insertedRows,
      statementRows,
      acorn: await insertSupply(bench, acorn, statementRows),
      deferred: await watchWal(bench.session, () => bench.session.rows('SELECT acorn_maintain($1)', [acorn.index])),
      noIndex: await insertSupply(bench, { table: set.table }, statementRows),
    }
    for (const { system, index } of rivals) result[system] = await insertSupply(bench, index, statementRows)
    return result
  })
}
