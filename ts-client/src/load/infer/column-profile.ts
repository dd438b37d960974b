import { BadValue } from '../errors.js'
import { JsonText, type Source } from '../source.js'
import { dependsOnOrder, readMoment } from '../values/dates.js'
import { splitList } from '../values/lists.js'
import { readNumber, splitAmount } from '../values/numbers.js'
import { isMissing, isNumberArray, readBoolean, show, UUID } from '../values/scalars.js'
import { looksLikeNumbers, readVector, splitNumbers } from '../values/vectors.js'
import { ListProfile } from './list-profile.js'
import { NumberProfile } from './number-profile.js'
import { Readings } from './readings.js'

/** `code` is digits that are a name, such as a postcode; `quantity` is a number with its unit. */
export type Kind = 'number' | 'boolean' | 'date' | 'uuid' | 'list' | 'json' | 'bytes' | 'code' | 'quantity' | 'text'

export interface Tally {
  count: number
  /** The first such value, quoted, and its line or row. */
  example: string
  place: number
}

const VECTOR_NAME = /embed|vector|(?:^|[^a-z])(?:v|vec|emb|features)\d*(?:$|[^a-z])/i
const BOOLEAN_WORD = /^(?:true|false|[tf]|yes|no|wahr|falsch|vrai|faux|verdadero|vero|falso)$/i
const CODE = /^(?:0\d+|\+\d{7,})$/
const LETTERED_CODE = /^[A-Za-z]*\d[\w-]*$|^[A-Za-z]+[-_]\d[\w-]*$/
const QUANTITY = /^\p{Sc} ?-?\d[\d.,]*$|^-?\d[\d.,]*(?:\s?[%\p{Sc}]|\s[\p{L}°/²³]{1,5})$/u
const MAX_SCALAR_LENGTH = 1100
const ENOUGH_TEXT = 2000

function isJson(text: string): boolean {
  try {
    return typeof JSON.parse(text) === 'object'
  } catch {
    return false
  }
}

/** What the values of one input column look like, in constant space. */
export class ColumnProfile {
  readonly tallies = new Map<Kind, Tally>()
  readonly numbers = new NumberProfile()
  readonly lists: ListProfile
  readonly marks = new Readings('.', ',')
  readonly orders = new Readings('dmy', 'mdy')
  /** Numbers under each decimal mark, since 1,234 is whole under one and not the other. */
  readonly commaNumbers = new NumberProfile()
  /** The sign of the first amount of money. Amounts in another currency are not numbers of this column. */
  currency: string | undefined
  count = 0
  /** Whether some number holds a comma. */
  commas = false
  times = false
  zones = false
  localTimes = false
  /** False while every number or truth value was in quotes or brackets, or a single letter. */
  plainValues = false
  /** The first marker such as N/A, which is NULL unless the column is text. */
  marker: Omit<Tally, 'count'> | undefined
  #prose = false

  constructor(
    name: string,
    private readonly strings: Source['strings'],
    private readonly ragged: boolean,
  ) {
    this.lists = new ListProfile(VECTOR_NAME.test(name) && !ragged)
  }

  observe(value: unknown, place: number): void {
    if (value == null || (this.#prose && typeof value === 'string')) return
    const kind = typeof value === 'string' ? this.#kindOfString(value.trim()) : this.#kindOfValue(value)
    if (kind === undefined) {
      if (value !== '') this.marker ??= { example: show(value), place }
      return
    }
    this.count++
    const tally = this.tallies.get(kind)
    if (!tally) this.tallies.set(kind, { count: 1, example: show(value), place })
    else if (++tally.count >= ENOUGH_TEXT && kind === 'text') this.#prose = 2 * tally.count > this.count
  }

  #kindOfValue(value: unknown): Kind {
    if (value instanceof JsonText && /^[[{]/.test(value.text)) {
      return (value.text[0] === '[' && this.#kindOfList(value.text)) || 'json'
    }
    if (Array.isArray(value) || isNumberArray(value)) {
      if (this.ragged || !this.lists.settled) this.lists.add(value)
      return 'list'
    }
    this.plainValues = true
    if (typeof value === 'number') {
      this.numbers.add(value)
      this.commaNumbers.add(value)
      return 'number'
    }
    if (typeof value === 'bigint' || value instanceof JsonText) {
      const text = value instanceof JsonText ? value.text : String(value)
      this.numbers.addText(text)
      this.commaNumbers.addText(text)
      return 'number'
    }
    if (value instanceof Date) {
      this.times = true
      this.zones = true
      return 'date'
    }
    if (typeof value === 'boolean') return 'boolean'
    return Buffer.isBuffer(value) ? 'bytes' : 'json'
  }

  #kindOfString(text: string): Kind | undefined {
    const { namedAsVector } = this.lists
    if (isMissing(text)) {
      if (/nan/i.test(text)) this.numbers.fractions = this.commaNumbers.fractions = true
      return undefined
    }
    if (this.strings === 'text' && !namedAsVector) return 'text'
    const scalar = text.length <= MAX_SCALAR_LENGTH && !/^[[{]/.test(text) && this.#kindOfScalar(text)
    if (scalar) return scalar
    if (this.strings === 'cells' || namedAsVector || looksLikeNumbers(text)) {
      const list = this.#kindOfList(text)
      if (list) return list
      if (this.strings === 'cells' && /^[[{]/.test(text) && isJson(text)) return 'json'
    }
    if (text.length > 24) return 'text'
    if (QUANTITY.test(text)) return 'quantity'
    return LETTERED_CODE.test(text) ? 'code' : 'text'
  }

  #kindOfScalar(text: string): Kind | undefined {
    if (BOOLEAN_WORD.test(text) && readBoolean(text) !== undefined) {
      // A column of nothing but F is more likely a grade or a sex.
      this.plainValues ||= this.strings === 'cells' && text !== 'F' && text !== 'f'
      return 'boolean'
    }
    if (!/[\d０-９]|inf/i.test(text)) return undefined
    if (CODE.test(text)) return 'code'
    if (this.#addNumber(text)) return 'number'
    const amount = this.strings === 'cells' ? splitAmount(text) : undefined
    if (amount && amount.currency === (this.currency ?? amount.currency) && this.#addNumber(amount.number)) {
      this.currency = amount.currency
      return 'number'
    }
    if (this.#addDate(text)) return 'date'
    return UUID.test(text) ? 'uuid' : undefined
  }

  #addNumber(text: string): boolean {
    const point = readNumber(text, '.')
    const comma = /[.,．，]/.test(text) ? readNumber(text, ',') : point
    if (point === undefined && comma === undefined) return false
    if (point !== undefined) this.numbers.addText(point)
    if (comma !== undefined) this.commaNumbers.addText(comma)
    if (point !== comma) {
      this.commas ||= text.includes(',')
      this.marks.add(point === undefined ? undefined : Number(point), comma === undefined ? undefined : Number(comma))
    }
    this.plainValues ||= this.strings === 'cells' && !/^\(\d+\)$|^\d+-$/.test(text)
    return true
  }

  #addDate(text: string): boolean {
    const dayFirst = readMoment(text, 'dmy')
    const open = dependsOnOrder(text)
    const monthFirst = open ? readMoment(text, 'mdy') : undefined
    const moment = dayFirst ?? monthFirst
    if (!moment) return false
    if (open) this.orders.add(dayFirst?.days, monthFirst?.days)
    this.times ||= moment.micros !== undefined
    if (moment.offset === undefined) this.localTimes = true
    else this.zones = true
    return true
  }

  #kindOfList(text: string): 'list' | undefined {
    const { lists } = this
    if (lists.settled && !this.ragged) return /^[[{(\d.-]/.test(text) || looksLikeNumbers(text) ? 'list' : undefined
    const spelledAsVector = looksLikeNumbers(text) || (lists.namedAsVector && /^-?[\d.]+[,;|\s]/.test(text))
    if (spelledAsVector) {
      try {
        // Long ids and codes with a leading zero need their digits as written.
        const vector = readVector(text)
        const exact = !lists.namedAsVector && /[[{,\s](?:0\d|-?\d{16})/.test(text)
        lists.add(exact ? splitNumbers(text).map((number) => new JsonText(number)) : vector)
        return 'list'
      } catch (error) {
        if (!(error instanceof BadValue)) throw error
        // A damaged vector stays a vector, so that loading it reports what is wrong.
        if (
          lists.namedAsVector ||
          /\d[,\s]+\.\.\.[,\s]+-?\d|\d\.\s+\.\.\./.test(text) ||
          (lists.numeric && lists.isVector(true))
        ) {
          lists.add([0.5])
          return 'list'
        }
      }
    }
    const items = splitList(text)
    // Bare words in square brackets, such as [deleted], are prose.
    if (
      !items ||
      (text[0] === '[' &&
        items.some((item) => item instanceof JsonText && !/^(?:-?\d|true$|false$|nan$)/i.test(item.text)))
    )
      return undefined
    lists.add(items)
    return 'list'
  }
}
