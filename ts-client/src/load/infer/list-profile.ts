import { JsonText } from '../source.js'
import { checkListLength } from '../values/lists.js'
import { readNumber } from '../values/numbers.js'
import { NumberProfile } from './number-profile.js'

/** Lists this long, all of one length, are vectors whatever their column is called. */
const LONG = 16
const ENOUGH_LISTS = 100
/** Every whole number up to here is exact as a `real`. */
const EXACT_REAL = 2 ** 24

/** Whether a `real` gives the number back, exactly or as the shortest text that PostgreSQL prints for it. */
export function fitsReal(number: number): boolean {
  const real = Math.fround(number)
  // The quick reader of vectors may be off in a double's last places.
  const isSame = (other: number) => !(Math.abs(other - number) > 1e-15 * Math.abs(number))
  if (isSame(real)) return true
  for (let digits = 6; ; digits++) {
    const printed = Number(real.toPrecision(digits))
    if (Math.fround(printed) === real) return isSame(printed)
  }
}

/** What the lists in one column hold. */
export class ListProfile {
  /** The length of the first list. */
  length: number | undefined
  readonly #numbers = new NumberProfile()
  readonly #kinds = new Set<'number' | 'boolean' | 'text' | 'nested'>()
  #count = 0
  #sameLength = true
  #fitReal = true
  #damaged = false

  constructor(readonly namedAsVector: boolean) {}

  add(items: ArrayLike<unknown>): void {
    checkListLength(items.length)
    this.#count++
    this.length ??= items.length
    this.#sameLength &&= items.length === this.length
    for (let i = 0; i < items.length; i++) this.#addItem(items[i])
  }

  addDamaged(): void {
    this.#damaged = true
  }

  #addItem(item: unknown): void {
    if (item == null) return
    if (typeof item === 'number') {
      this.#numbers.add(item)
      this.#checkPrecision(item)
      this.#kinds.add('number')
    } else if (item instanceof JsonText || typeof item === 'bigint') {
      const text = item instanceof JsonText ? item.text : String(item)
      const number = /^0\d/.test(text) ? undefined : readNumber(text, '.')
      if (number === undefined) this.#kinds.add(/^(?:true|false)$/i.test(text) ? 'boolean' : 'text')
      else {
        this.#numbers.addText(number)
        this.#checkPrecision(Number(number))
        this.#kinds.add('number')
      }
    } else if (typeof item === 'boolean') this.#kinds.add('boolean')
    else this.#kinds.add(typeof item === 'string' ? 'text' : 'nested')
  }

  /** Only short lists are judged by it, and it is slow. */
  #checkPrecision(number: number): void {
    if (this.#sameLength && (this.length ?? 0) < LONG) this.#fitReal &&= fitsReal(number)
  }

  get empty(): boolean {
    return this.#kinds.size === 0
  }

  get numeric(): boolean {
    return this.#kinds.size === 1 && this.#kinds.has('number')
  }

  /** Once true, later lists need no look: one that differs is a bad row, not another type. */
  get settled(): boolean {
    if (this.#damaged) return true
    if (!this.numeric) return false
    const uniform = this.#count >= ENOUGH_LISTS && this.#sameLength && (this.length ?? 0) >= LONG
    if (this.#numbers.fractions) return this.namedAsVector || uniform
    return this.namedAsVector && uniform && this.#exact
  }

  /** Larger whole numbers are ids or times. */
  get #exact(): boolean {
    return this.#numbers.within(-EXACT_REAL, EXACT_REAL)
  }

  /** `rival` says that another column is named as the vector. */
  isVector(rival: boolean): boolean {
    if (!this.numeric || this.settled) return this.settled
    if (this.namedAsVector) return this.#exact
    const length = this.#sameLength ? (this.length ?? 0) : 0
    if (length >= LONG) return this.#numbers.fractions || (!rival && this.#exact)
    // A short list may be a place or a pair of prices, so it must lose no digit.
    return !rival && length >= 2 && this.#fitReal && this.#exact
  }

  get arrayType(): string {
    if (this.#kinds.has('nested')) return 'jsonb'
    if (this.numeric) return `${this.#numbers.type}[]`
    return this.#kinds.size === 1 && this.#kinds.has('boolean') ? 'boolean[]' : 'text[]'
  }
}
