import type { QualifiedName } from '../sql/names.js'
import { type Db, type Handle, plain } from '../sql/run.js'
import { requireAcornIndex } from './catalog/indexes.js'
import { findRelation } from './catalog/relations.js'
import { indexName } from './kysely-names.js'
import { dropIndex } from './maintain.js'

interface State {
  index: QualifiedName
  concurrently?: boolean
  ifExists?: boolean
}

/**
 * ```ts
 * await dropAcornIndex(db, 'items_embedding_idx').ifExists().concurrently().execute()
 * ```
 *
 * Refuses to drop an index of any other kind.
 */
export function dropAcornIndex<DB>(db: Handle<DB>, name: string): DropAcornIndexBuilder {
  return new DropAcornIndexBuilder(plain(db), { index: indexName(db, name) })
}

export class DropAcornIndexBuilder {
  readonly #db: Db
  readonly #state: State

  constructor(db: Db, state: State) {
    this.#db = db
    this.#state = state
  }

  /** Drops without blocking reads and writes. A partitioned index still takes a brief lock. */
  concurrently(): DropAcornIndexBuilder {
    return new DropAcornIndexBuilder(this.#db, { ...this.#state, concurrently: true })
  }

  ifExists(): DropAcornIndexBuilder {
    return new DropAcornIndexBuilder(this.#db, { ...this.#state, ifExists: true })
  }

  async execute(): Promise<{ dropped: boolean }> {
    const { index, ifExists } = this.#state
    if (ifExists && !(await findRelation(this.#db, index))) return { dropped: false }
    await dropIndex(this.#db, await requireAcornIndex(this.#db, index), this.#state)
    return { dropped: true }
  }
}
