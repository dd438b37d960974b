/** Counts how a column's values fit two conventions, such as day first and month first. */
export class Readings<Convention extends string> {
  #onlyFirst = 0
  #onlySecond = 0
  /** Whether some value fits both and means something else in each. */
  ambiguous = false

  constructor(
    private readonly first: Convention,
    private readonly second: Convention,
  ) {}

  /** Takes the value's meaning under each convention; undefined where it does not fit. */
  add(first: number | undefined, second: number | undefined): void {
    if (second === undefined) this.#onlyFirst++
    else if (first === undefined) this.#onlySecond++
    else if (!Object.is(first, second)) this.ambiguous = true
  }

  /** The convention that most of the telling values follow. */
  get shown(): Convention | undefined {
    if (this.#onlyFirst + this.#onlySecond === 0) return undefined
    return this.#onlySecond > this.#onlyFirst ? this.second : this.first
  }

  /** The column's own evidence, or else what the other columns agree on, or else the fallback. */
  resolve(others: () => readonly Readings<Convention>[], fallback?: Convention): Convention | undefined {
    if (this.shown || !this.ambiguous) return this.shown ?? this.first
    const shown = new Set(
      others()
        .map((other) => other.shown)
        .filter(Boolean),
    )
    return shown.size === 1 ? [...shown][0] : fallback
  }
}
