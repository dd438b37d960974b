import type { Bench } from '../bench.js'
import type { DataSet } from '../workload/data-set.js'
import type { Session } from './session.js'
import { createTable, ensureFilterIndexes, ensureTable } from './tables.js'

const BATCH = 50

/** A table that is written to, with its rows drawn by id from a loaded one. */
export class LiveTable {
  private constructor(
    private readonly bench: Bench,
    private readonly supply: DataSet,
    readonly set: DataSet,
  ) {}

  /** The table as it is, which may be not at all. */
  static named(bench: Bench, supply: DataSet, name: string, rows = supply.rows): LiveTable {
    return new LiveTable(bench, supply, { ...supply, rows, table: `${supply.table}_live_${name}` })
  }

  /** Makes it anew, empty, with the usual B-tree and GIN indexes. */
  async create(): Promise<void> {
    const { session } = this.bench
    await ensureTable(session, this.supply)
    await session.rows(`CREATE INDEX IF NOT EXISTS ${this.supply.table}_by_id ON ${this.supply.table} (id)`)
    await createTable(session, this.set)
    await ensureFilterIndexes(session, this.set)
  }

  /** Inserts rows in the given order, `batch` to a transaction, and returns the seconds taken. */
  async insert(ids: number[], { writers = 2 as 1 | 2, batch = BATCH } = {}): Promise<number> {
    let next = 0
    const write = async (session: Session) => {
      while (next < ids.length) {
        next += batch
        await this.insertOn(session, ids.slice(next - batch, next))
      }
    }
    const timed = async (sessions: Session[]) => {
      const start = performance.now()
      await Promise.all(sessions.map(write))
      return (performance.now() - start) / 1000
    }
    const { session } = this.bench
    return session.another((first) =>
      writers === 1 ? timed([first]) : session.another((second) => timed([first, second])),
    )
  }

  /** One transaction. */
  async insertOn(session: Session, ids: number[]): Promise<void> {
    const sql = `INSERT INTO ${this.set.table}
      SELECT s.* FROM unnest($1::int[]) WITH ORDINALITY AS wanted (id, place)
      JOIN ${this.supply.table} s USING (id) ORDER BY place`
    await session.client.query({ name: this.set.table, text: sql, values: [ids] })
  }

  async drop(): Promise<void> {
    await this.bench.session.rows(`DROP TABLE IF EXISTS ${this.set.table}`)
  }
}
