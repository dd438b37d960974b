import { JsonText } from '../source.js'
import { readNumber } from '../values/numbers.js'
import { NumberProfile } from './number-profile.js'

/** Lists this long, all of one length, are vectors whatever their column is called. */
const LONG = 16
const ENOUGH_LISTS = 100
/** Every whole number up to here is exact as a `real`. */
const EXACT_REAL = 2 ** 24

/** What the lists in one column hold. */
export class ListProfile {
  /** The length of the first list. */
  length: number | undefined
  readonly #numbers = new NumberProfile()
  readonly #kinds = new Set<'number' | 'boolean' | 'text' | 'nested'>()
  #count = 0
  #sameLength = true

  constructor(readonly namedAsVector: boolean) {}

  add(items: ArrayLike<unknown>): void {
    this.#count++
    this.length ??= items.length
    this.#sameLength &&= items.length === this.length
    for (let i = 0; i < items.length; i++) this.#addItem(items[i])
  }

  #addItem(item: unknown): void {
    if (item == null) return
    if (typeof item === 'number') {
      this.#numbers.add(item)
      this.#kinds.add('number')
    } else if (item instanceof JsonText || typeof item === 'bigint') {
      const text = item instanceof JsonText ? item.text : String(item)
      const number = /^0\d/.test(text) ? undefined : readNumber(text, '.')
      if (number !== undefined) this.#numbers.addText(number)
      if (number === undefined) this.#kinds.add(/^(?:true|false)$/i.test(text) ? 'boolean' : 'text')
      else this.#kinds.add('number')
    } else if (typeof item === 'boolean') this.#kinds.add('boolean')
    else this.#kinds.add(typeof item === 'string' ? 'text' : 'nested')
  }

  get numeric(): boolean {
    return this.#kinds.size === 1 && this.#kinds.has('number')
  }

  /** Once true, later lists need no look: one that differs is a bad row, not another type. */
  get settled(): boolean {
    if (!this.numeric) return false
    const uniform = this.#count >= ENOUGH_LISTS && this.#sameLength && (this.length ?? 0) >= LONG
    return this.namedAsVector || (uniform && this.#numbers.fractions)
  }

  /** `rival` says that another column is named as the vector. */
  isVector(rival: boolean): boolean {
    if (!this.numeric || this.settled) return this.settled
    const length = this.#sameLength ? (this.length ?? 0) : 0
    if (rival) return this.#numbers.fractions && length >= LONG
    return this.#numbers.fractions || (length >= 2 && this.#numbers.within(-EXACT_REAL, EXACT_REAL))
  }

  get arrayType(): string {
    if (this.#kinds.has('nested')) return 'jsonb'
    if (this.numeric) return `${this.#numbers.type}[]`
    return this.#kinds.size === 1 && this.#kinds.has('boolean') ? 'boolean[]' : 'text[]'
  }
}
