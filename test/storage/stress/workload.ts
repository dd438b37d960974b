import { setTimeout as sleep } from 'node:timers/promises'
import { below } from '../../data/random.js'
import type { Database } from '../../harness/index.js'
import { expectEveryRow, ITEM_VECTOR, queryVector, type Search, type Session, STRATEGIES } from '../items.js'
import { Ledger } from './ledger.js'

const ROWS = 1000
const CONFLICT_WITH_RECOVERY = ['40001', '40P01']

/** Integers below a bound, in an order that the seed fixes. */
export type Dice = (bound: number) => number

export function dice(seed: number): Dice {
  let n = 0
  return (bound) => below(bound, seed, n++)
}

/** The second index stores each label's rows together. Only it has this distance. */
export const INDEXES = ['items_idx', 'items_by_label']

export function searchByLabel(roll: Dice): Search {
  const where = [`label = ${roll(10)}`, `label IN (${roll(10)}, ${roll(10)})`, 'true'][roll(3)]
  return { table: 'items', distance: `embedding <-> ${queryVector(roll(1e6))}`, where, strategy: STRATEGIES[roll(3)] }
}

export function randomSearch(roll: Dice): Search {
  const where = ['true', 'label < 3', "name LIKE 'name 1%'", 'id % 2 = 0'][roll(4)]
  return { table: 'items', distance: `embedding <=> ${queryVector(roll(1e6))}`, where, strategy: STRATEGIES[roll(3)] }
}

/** Writers, vacuum and maintenance in turn, a checkpointer and readers on one table. */
export class Workload {
  readonly ledger = new Ledger()
  readonly totals = { inserted: 0, updated: 0, deleted: 0, rolledBack: 0, vacuums: 0, linked: 0, searches: 0 }
  #revision = 0

  constructor(
    private readonly primary: Database,
    private readonly standby: Database,
  ) {}

  async create(): Promise<void> {
    await this.primary.query(`${ITEM_VECTOR};
      CREATE TABLE items (id integer PRIMARY KEY, revision integer, label integer, name text, embedding real[]);
      CREATE FUNCTION item(id integer, revision integer) RETURNS items LANGUAGE sql RETURN (
        SELECT ROW(id, revision, n % 10, 'name ' || n % 500,
          CASE n % 40 WHEN 0 THEN NULL WHEN 1 THEN array_fill(0::real, '{16}') ELSE item_vector(n) END)::items
        FROM abs(hashint8(id * 100000::bigint + revision) / 2) n)`)
    await this.#insert(this.primary, ROWS / 2)
    await this.primary.query(`CREATE INDEX items_idx ON items USING acorn (embedding real_cosine_ops)
                              INCLUDE (label, name) WITH (m = 8, gamma = 4);
                              CREATE INDEX items_by_label ON items USING acorn (label, embedding, name) WITH (m = 8, gamma = 4)`)
  }

  /** Runs until a seeded number of transactions is done, then calls `crash` with the rest in flight. */
  async runUntilCrash(roll: Dice, crash: () => Promise<void>): Promise<void> {
    let [left, crashing] = [3 + roll(25), false]
    let done = () => {}
    const due = new Promise<void>((resolve) => {
      done = resolve
    })
    const actor = async (db: Database, step: (session: Session, roll: Dice) => Promise<unknown>) => {
      const own = dice(roll(2 ** 31))
      try {
        const session = await db.connect()
        while (!crashing) await step(session, own)
      } catch (error) {
        // An answer that is wrong stays wrong, whenever it came.
        const lost = crashing && (error as Error).name !== 'AssertionError'
        const cancelled = db === this.standby && (error as Error).name !== 'AssertionError' && isConflict(error)
        if (!lost && !cancelled) throw error
      }
    }
    const write = async (session: Session, roll: Dice) => {
      await this.#write(session, roll)
      if (--left <= 0) done()
    }
    const actors = Promise.all([
      ...[1, 2, 3].map(() => actor(this.primary, write)),
      actor(this.primary, async (session, roll) => {
        await session.query('VACUUM (INDEX_CLEANUP ON) items')
        this.totals.vacuums++
        await sleep(roll(50))
        const { rows } = await session.query(`SELECT acorn_maintain('${INDEXES[roll(2)]}')::int AS linked`)
        this.totals.linked += rows[0].linked
      }),
      actor(this.primary, async (session, roll) => {
        await sleep(roll(400))
        await session.query('CHECKPOINT')
      }),
      ...[this.primary, this.standby].map((db) => actor(db, (session, roll) => this.#read(session, roll))),
    ])
    try {
      await Promise.race([actors, due.then(() => sleep(roll(20)))])
    } finally {
      crashing = true
    }
    await Promise.all([crash(), actors])
  }

  async #write(session: Session, roll: Dice): Promise<void> {
    const count = 1 + roll(12)
    const idle = this.ledger.idle()
    const start = roll(idle.length)
    const ids = idle.slice(start, start + count)
    const choice = roll(10)
    if (choice === 0) {
      const rows = `SELECT (item(-n, 0)).* FROM unnest('{${ids}}'::int[]) n`
      await session.query(`BEGIN; INSERT INTO items ${rows} ON CONFLICT DO NOTHING; ROLLBACK`)
      this.totals.rolledBack += ids.length
    } else if (choice < 4) {
      const revision = ++this.#revision
      const change = `(revision, label, name, embedding) = (SELECT revision, label, name, embedding FROM item(id, ${revision}))`
      await this.ledger.commit(ids, revision, () =>
        session.query(`UPDATE items SET ${change} WHERE id = ANY ('{${ids}}')`),
      )
      this.totals.updated += ids.length
    } else if (choice < 6 || (choice < 9 && this.ledger.size > ROWS)) {
      await this.ledger.commit(ids, undefined, () => session.query(`DELETE FROM items WHERE id = ANY ('{${ids}}')`))
      this.totals.deleted += ids.length
    } else {
      await this.#insert(session, count)
    }
  }

  async #insert(session: Session, count: number): Promise<void> {
    const ids = Array.from({ length: count }, () => this.ledger.newId())
    const sql = `INSERT INTO items SELECT item.* FROM unnest('{${ids}}'::int[]) n, item(n, 0)`
    await this.ledger.commit(ids, 0, () => session.query(sql))
    this.totals.inserted += count
  }

  async #read(session: Session, roll: Dice): Promise<void> {
    await session.query('BEGIN ISOLATION LEVEL REPEATABLE READ')
    await expectEveryRow(session, roll(3) ? randomSearch(roll) : searchByLabel(roll))
    await session.query('COMMIT')
    this.totals.searches++
  }
}

/** Replay cancels a reader's statement, or ends its session if it is between statements. */
function isConflict(error: unknown): boolean {
  const { code, message } = error as { code?: string; message: string }
  return code ? CONFLICT_WITH_RECOVERY.includes(code) : /not queryable|Connection terminated/.test(message)
}
