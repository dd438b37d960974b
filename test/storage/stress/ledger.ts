/** What the writers were told about each row: its revision, or `undefined` for no row. */
export class Ledger {
  #rows = new Map<number, number>()
  /** What a transaction would leave, from when it is sent until it is acknowledged. */
  readonly #inDoubt = new Map<number, number | undefined>()
  #lastId = 0

  get size(): number {
    return this.#rows.size
  }

  newId(): number {
    return ++this.#lastId
  }

  /** Rows that no transaction is changing, so that writers never wait for one another's row locks. */
  idle(): number[] {
    return [...this.#rows.keys()].filter((id) => !this.#inDoubt.has(id))
  }

  async commit(ids: number[], revision: number | undefined, transaction: () => Promise<unknown>): Promise<void> {
    for (const id of ids) this.#inDoubt.set(id, revision)
    await transaction()
    for (const id of ids) {
      if (revision === undefined) this.#rows.delete(id)
      else this.#rows.set(id, revision)
      this.#inDoubt.delete(id)
    }
  }

  /** Takes the table's rows after a crash, and returns the ids on which it broke its word. */
  settle(found: { id: number; revision: number }[]): number[] {
    const rows = new Map(found.map(({ id, revision }) => [id, revision]))
    const broken = [...new Set([...rows.keys(), ...this.#rows.keys()])].filter((id) => {
      const landed = this.#inDoubt.has(id) && rows.get(id) === this.#inDoubt.get(id)
      return !landed && rows.get(id) !== this.#rows.get(id)
    })
    this.#rows = rows
    this.#inDoubt.clear()
    return broken
  }
}
