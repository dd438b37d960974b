import { BadValue, OverlongValue, type Place } from '../errors.js'
import { EMPTY_TEXT, JsonText, type Source } from '../source.js'
import { dependsOnOrder, readMoment } from '../values/dates.js'
import { splitList } from '../values/lists.js'
import { asJson } from '../values/literals.js'
import { readNumber, splitAmount } from '../values/numbers.js'
import { isList, isMissing, readBoolean, show, UUID } from '../values/scalars.js'
import {
  checkVectorSize,
  isVectorName,
  looksLikeNumbers,
  readVector,
  splitNumbers,
  unbatched,
} from '../values/vectors.js'
import { ListProfile } from './list-profile.js'
import { NumberProfile } from './number-profile.js'
import { Readings } from './readings.js'

/** `code` is digits that are a name, such as a postcode; `quantity` is a number with its unit. */
export type Kind = 'number' | 'boolean' | 'date' | 'uuid' | 'list' | 'json' | 'bytes' | 'code' | 'quantity' | 'text'

export interface Tally {
  count: number
  /** The first such value, quoted, and its line or row. */
  example: string
  place: Place
}

const BOOLEAN_WORD = /^(?:true|false|[tf]|yes|no|wahr|falsch|vrai|faux|verdadero|vero|falso)$/i
const CODE = /^(?:0\d+(?:\.\d+)?|\+\d{7,})$/
const LETTERED_CODE = /^[A-Za-z]*\d[\w-]*$|^[A-Za-z]+[-_]\d[\w-]*$/
const QUANTITY = /^\p{Sc} ?-?\d[\d.,]*$|^-?\d[\d.,]*(?:\s?[%\p{Sc}]|\s[\p{L}°/²³]{1,5})$/u
const MAX_SCALAR_LENGTH = 1100
const ENOUGH_TEXT = 2000

/** Whether a list's items would keep their meaning in an array. Otherwise the text is JSON or prose. */
function isFlatList(text: string, items: readonly unknown[]): boolean {
  // PostgreSQL quotes every item that holds a space, and a colon after a quote is a dict's.
  if (text[0] === '{') return !/\s|['\d]:['\d{[TFN]/.test(text.replace(/"[^"\\]*(?:\\.[^"\\]*)*"/g, ''))
  const bare = items.filter((item) => item instanceof JsonText)
  // Bare words, as in [deleted], are prose; and beside strings, numbers would become strings.
  if (bare.some((item) => !/^(?:-?\d[\d.]*(?:e[-+]?\d+)?|true|false|nan)$/i.test(item.text))) return false
  return bare.length === 0 || items.every((item) => typeof item !== 'string')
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
  /** Whether some time has digits beyond microseconds. */
  nanoseconds = false
  shortYears = false
  /** Whether some cell has a decimal point or an exponent. */
  points = false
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
    this.lists = new ListProfile(isVectorName(name) && !ragged)
  }

  observe(value: unknown, place: () => Place): void {
    if (value == null || value === EMPTY_TEXT || (this.#prose && typeof value === 'string')) return
    const kind = typeof value === 'string' ? this.#kindOfString(value.trim()) : this.#kindOfValue(value)
    if (kind === undefined) {
      if ((value as string).trim() !== '') this.marker ??= { example: show(value), place: place() }
      return
    }
    this.count++
    const tally = this.tallies.get(kind)
    if (!tally) this.tallies.set(kind, { count: 1, example: show(value), place: place() })
    else if (++tally.count >= ENOUGH_TEXT && kind === 'text') this.#prose = 2 * tally.count > this.count
  }

  #kindOfValue(value: unknown): Kind {
    if (value instanceof JsonText && /^[[{]/.test(value.text)) {
      return (value.text[0] === '[' && this.#kindOfList(value.text)) || 'json'
    }
    if (isList(value)) {
      const items = this.lists.namedAsVector ? unbatched(value) : value
      if (this.ragged || !this.lists.settled) this.lists.add(items)
      else checkVectorSize(items)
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
      if (this.strings === 'cells' && /^[[{]/.test(text) && asJson(text)) return 'json'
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
    this.points ||= /[.e]/i.test(text)
    // Only a point joins the parts of an id or a version.
    if (point === text) this.numbers.addSpelling(point)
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
    this.nanoseconds ||= /:\d\d[.,]\d{6}0*[1-9]/.test(text)
    this.shortYears ||= !/^[^:]*\d{4}/.test(text)
    this.times ||= moment.micros !== undefined
    if (moment.offset === undefined) this.localTimes = true
    else this.zones = true
    return true
  }

  #kindOfList(text: string): 'list' | undefined {
    const { lists } = this
    // A sparse vector, as Python or pgvector prints it.
    if (/^\{\d+:/.test(text) && !lists.settled) return undefined
    const isVector = lists.namedAsVector || (lists.settled && !this.ragged)
    if (isVector && looksLikeNumbers(text)) checkVectorSize(text)
    if (lists.settled && !this.ragged) return /^[[{(\d.-]/.test(text) || looksLikeNumbers(text) ? 'list' : undefined
    const bracketed = looksLikeNumbers(text) && (isVector || !/^[[{(]{2}/.test(text))
    if (bracketed || (isVector && /^-?[\d.]+(?:e[-+]?\d+)?[,;|\s]+-?[\d.]/i.test(text))) {
      try {
        // Long numbers and codes with a leading zero need their digits as written.
        const exact = /[[{,\s](?:0\d|-?\d{16})|[1-9][\d.]{18}/.test(text)
        lists.add(exact ? splitNumbers(text).map((number) => new JsonText(number)) : readVector(text))
        return 'list'
      } catch (error) {
        if (!(error instanceof BadValue) || error instanceof OverlongValue) throw error
        // A damaged vector stays a vector, so that loading it reports what is wrong.
        const shortened = /\d[,\s]+\.\.\.[,\s]+-?\d|\d\.\s+\.\.\./.test(text)
        if (isVector || shortened || lists.isVector(true)) {
          lists.addDamaged()
          return 'list'
        }
      }
    }
    const items = splitList(text)
    if (!items || !isFlatList(text, items)) return undefined
    lists.add(items)
    return 'list'
  }
}
