// Rows must be as easy to find whenever they came: before the build, or before, during or after a vacuum.
import { readFileSync } from 'node:fs'
import { setTimeout as sleep } from 'node:timers/promises'
import { expect, it } from 'vitest'
import { uniform } from '../../data/random.js'
import { type Database, useCluster } from '../../harness/index.js'
import { type Background, startStatement } from '../background.js'
import { indexInfo, PREFER_INDEX } from '../items.js'

// Vectors with no clusters, and enough of them that a search sees a small part of the table and relies on edges.
const BUILT = 24_000
const DIMENSIONS = 32
const QUERIES = 1000
const BATCH = 100
const BATCHES = 15

const cluster = useCluster({ settings: { autovacuum: false } })

function vector(n: number): number[] {
  const bell = (d: number) => uniform(n, 3 * d) + uniform(n, 3 * d + 1) + uniform(n, 3 * d + 2)
  return Array.from({ length: DIMENSIONS }, (_, d) => Math.round(1000 * bell(d)))
}

interface Answer {
  query: number[]
  rows: { id: number; age: string }[]
}

/** The table, and a copy of it that gives exact answers. */
class Table {
  readonly #rows = new Map<number, { vector: number[]; age: string }>()
  #lastId = 0

  constructor(readonly db: Database) {}

  async insert(age: string, count: number): Promise<void> {
    const ids = Array.from({ length: count }, () => ++this.#lastId)
    for (const id of ids) this.#rows.set(id, { vector: vector(id), age })
    const vectors = ids.map((id) => `{${vector(id)}}`)
    await this.db.query('INSERT INTO items SELECT id, v::real[] FROM unnest($1::int[], $2::text[]) r (id, v)', [
      ids,
      vectors,
    ])
  }

  async deleteEveryTenth(): Promise<number> {
    for (const id of this.#rows.keys()) if (id % 10 === 0) this.#rows.delete(id)
    return (await this.db.query('DELETE FROM items WHERE id % 10 = 0')).rowCount!
  }

  /** The true top 10 of each query. */
  answers(): Answer[] {
    return Array.from({ length: QUERIES }, (_, n) => vector(-n - 1)).map((query) => ({
      query,
      rows: this.#nearest(query),
    }))
  }

  #nearest(query: number[]): Answer['rows'] {
    const best: { id: number; age: string; distance: number }[] = []
    for (const [id, { vector, age }] of this.#rows) {
      let distance = 0
      for (let d = 0; d < DIMENSIONS; d++) distance += (vector[d]! - query[d]!) ** 2
      if (best.length === 10 && distance >= best[9]!.distance) continue
      best.push({ id, age, distance })
      best.sort((a, b) => a.distance - b.distance).splice(10)
    }
    return best
  }
}

/** For each age, the share of its rows in a true top 10 that the graph search returns. */
async function recallByAge(db: Database, answers: Answer[]): Promise<Record<string, number>> {
  const search = 'SELECT id FROM items ORDER BY embedding <-> $1::real[] LIMIT 10'
  await db.query(`${PREFER_INDEX}; SET acorn.strategy = graph`)
  expect(JSON.stringify(await db.rows(`EXPLAIN ${search}`, [answers[0]!.query]))).toContain('AcornScan')
  const counts: Record<string, { found: number; wanted: number }> = {}
  for (const { query, rows } of answers) {
    const found = new Set((await db.rows(search, [query])).map(({ id }) => id))
    for (const { id, age } of rows) {
      counts[age] ??= { found: 0, wanted: 0 }
      counts[age].wanted++
      counts[age].found += Number(found.has(id))
    }
  }
  for (const [age, { wanted }] of Object.entries(counts)) expect(wanted, age).toBeGreaterThan(400)
  return Object.fromEntries(Object.entries(counts).map(([age, { found, wanted }]) => [age, found / wanted]))
}

const PHASE_IN_DELAY = `SELECT phase FROM pg_stat_progress_vacuum JOIN pg_stat_get_activity($1) USING (pid)
                        WHERE wait_event = 'VacuumDelay'`

/**
 * Holds a vacuum still while `work` runs, as a long cost delay would. `work` gets the vacuum's phase, and runs only
 * if the vacuum was caught in such a delay, where it keeps nobody waiting.
 */
async function duringDelay(db: Database, vacuum: Background, work: (phase: string) => Promise<void>): Promise<void> {
  process.kill(vacuum.pid, 'SIGSTOP')
  try {
    while (!/State:\s*T/.test(readFileSync(`/proc/${vacuum.pid}/status`, 'utf8'))) await sleep(1)
    const phase = await db.value<string | undefined>(PHASE_IN_DELAY, [vacuum.pid])
    if (phase) await work(phase)
  } finally {
    process.kill(vacuum.pid, 'SIGCONT')
  }
}

it('rows of every age keep their recall through a slow vacuum', { timeout: 300_000 }, async () => {
  const table = new Table(await cluster.createDatabase())
  const { db } = table
  await db.query('CREATE TABLE items (id integer, embedding real[])')
  await table.insert('built', BUILT)
  await db.query(`CREATE INDEX items_idx ON items USING acorn (embedding) WITH (dimensions = ${DIMENSIONS})`)
  await table.insert('before', BATCH * BATCHES)
  const deleted = await table.deleteEveryTenth()
  // Only a page that vacuum dirties costs a delay, and the table is pruned beforehand.
  await db.query('VACUUM (INDEX_CLEANUP OFF) items')
  await db.query('CHECKPOINT')

  const throttle = `SET vacuum_cost_delay = 3; SET vacuum_cost_limit = 20;
                    SET vacuum_cost_page_hit = 0; SET vacuum_cost_page_miss = 0`
  // A stopped vacuum may hold locks that loading the catalogs would need.
  await db.query(PHASE_IN_DELAY, [0])
  const vacuum = await startStatement(db, 'VACUUM (INDEX_CLEANUP ON, PARALLEL 0) items', throttle)
  const left = new Map([
    ['vacuuming indexes', BATCHES],
    ['cleaning up indexes', BATCHES / 3],
  ])
  while (vacuum.running) {
    await duringDelay(db, vacuum, async (phase) => {
      const batches = left.get(phase)
      if (!batches) return
      // The rows that matter come once vacuum has marked the dead, and has begun to mend the graph.
      if (phase === 'vacuuming indexes' && batches === BATCHES) {
        if ((await indexInfo(db, 'items_idx')).dead_nodes < deleted) return
      }
      left.set(phase, batches - 1)
      await table.insert('during', BATCH)
      await db.query('CHECKPOINT')
    })
    await sleep(8)
  }
  expect(await vacuum.ended).toBeUndefined()
  expect(left.get('vacuuming indexes')).toBe(0)
  await table.insert('after', BATCH * BATCHES)

  const answers = table.answers()
  for (const moment of ['after the slow vacuum', 'after the next vacuum']) {
    const recall = await recallByAge(db, answers)
    expect(Object.keys(recall).sort()).toEqual(['after', 'before', 'built', 'during'])
    const report = `${moment}: ${JSON.stringify(recall)}`
    expect(recall.built, report).toBeGreaterThanOrEqual(0.95)
    // A later age has some 500 rows to find, so the margin is about four standard errors.
    expect(Math.min(...Object.values(recall)), report).toBeGreaterThanOrEqual(recall.built! - 0.035)
    await db.query("SELECT acorn_check('items_idx', true)")
    await db.query('VACUUM (INDEX_CLEANUP ON) items')
  }
})
