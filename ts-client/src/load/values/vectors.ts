import { MAX_DIMENSIONS } from '../../query/vector.js'
import { BadValue, excerpt, OverlongValue } from '../errors.js'
import type { VectorEncoding } from '../options.js'
import { JsonText } from '../source.js'
import { checkListLength, MAX_LIST_ITEMS } from './lists.js'
import { readNumber } from './numbers.js'
import { packedBytes, unpackVector } from './packed.js'
import { isList, isNumberArray, show } from './scalars.js'
import { scanVector } from './scan-vector.js'

const CALL = /^(?:\w+\.)?(?:array|tensor)\(\s*(\[.*\])[^\]]*\)$/s
const SCALAR_CALL = /(?:np|numpy)\.\w+\(([^()]*)\)/g
const BRACKETS = /^\[(.*)\]$|^\{(.*)\}$|^\((.*)\)$/s

/** Ample for the most dimensions, in any spelling and with any indent. */
const MAX_VECTOR_CHARACTERS = 128 * MAX_DIMENSIONS

/** Refuses a value that is too large to be a vector, without reading it. */
export function checkVectorSize(value: unknown): void {
  const content = value instanceof JsonText ? value.text : value
  const size = typeof content === 'string' || Buffer.isBuffer(content) ? content.length : 0
  if (size > MAX_VECTOR_CHARACTERS) {
    throw new OverlongValue(`the vector takes ${size} bytes; the limit is ${MAX_DIMENSIONS} dimensions`)
  }
  if (isList(value) && value.length > MAX_DIMENSIONS) {
    throw new OverlongValue(`the vector has ${value.length} dimensions; the limit is ${MAX_DIMENSIONS}`)
  }
}

const severalVectors = () =>
  new BadValue('the value holds several vectors; write a row for each, or keep them with --type COLUMN=jsonb')

function unwrap(text: string): string {
  const match = BRACKETS.exec(text)
  return match ? (match[1] ?? match[2] ?? match[3] ?? '').trim() : text
}

export function isVectorName(name: string): boolean {
  return /embed|vector|(?:^|[^a-z])(?:v|vec|emb|features)\d*(?:$|[^a-z])/i.test(name)
}

/** Whether text starts as a list of numbers does. */
export function looksLikeNumbers(text: string): boolean {
  return /^(?:(?:\w+\.)?(?:array|tensor)\()?[[{(]{1,2}\s*(?:[-+−]?\.?\d|-?nan\b|-?inf(?:inity)?\b|np\.)/i.test(text)
}

/** The items of a list of numbers in any spelling, as `readNumber` gives them. */
export function splitNumbers(text: string): string[] {
  const trimmed = text.trim()
  // Twice, for the [[...]] of a batch of one.
  const body = unwrap(unwrap((CALL.exec(trimmed)?.[1] ?? trimmed).replace(SCALAR_CALL, '$1'))).replace(
    /(?<=\d|\.)\s*,$/,
    '',
  )
  if (/\.\.\.|…/.test(body)) {
    throw new BadValue(
      'the vector was shortened with "..." when it was printed; export it again in full, such as with tolist()',
    )
  }
  if (/^[[{(]/.test(body) && !/[\]})]/.test(body)) {
    throw new BadValue(`the vector ${excerpt(text)} has no closing bracket`)
  }
  if (/\][\s,]*\[/.test(body)) throw severalVectors()
  if (body === '') return []
  const pointless = !body.includes('.')
  if (pointless && /\d,\d/.test(body) && /,\s/.test(body)) {
    throw new BadValue(
      `the commas in ${excerpt(text)} may be decimal marks or separators; write decimal points, or semicolons between the numbers`,
    )
  }
  let separator = /\s+/
  if (/[;|]/.test(body)) separator = /[;|]/
  else if (body.includes(',') && !(pointless && /\d\s+-?\d/.test(body))) separator = /,/
  const items = body.split(separator, MAX_LIST_ITEMS + 1)
  checkListLength(items.length)
  return items.map((item, index) => {
    const bare = item.trim().replace(/^"(.*)"$/, '$1')
    const number = readNumber(bare, bare.includes(',') ? ',' : '.')
    if (number === undefined)
      throw new BadValue(`element ${index + 1} of the vector, ${excerpt(bare)}, is not a number`)
    return number
  })
}

/** Reads a vector written as text. The result is valid until the next call. */
export function readVector(text: string): Float64Array {
  return scanVector(text) ?? Float64Array.from(splitNumbers(text), Number)
}

/** The vector in a batch of one, or else the list itself. */
export function unbatched(list: ArrayLike<unknown>): ArrayLike<unknown> {
  return list.length === 1 && isList(list[0]) ? list[0] : list
}

function elementOf(element: unknown, index: number): number {
  if (typeof element === 'number' || typeof element === 'bigint') return Number(element)
  if (isList(element)) throw severalVectors()
  const number = element instanceof JsonText ? Number(element.text) : Number.NaN
  if (!Number.isNaN(number)) return number
  throw new BadValue(`element ${index + 1} of the vector, ${show(element)}, is not a number`)
}

/** The numbers of a vector in any form; bytes only with an `encoding`. The result is valid until the next call. */
export function vectorOf(value: unknown, encoding: VectorEncoding | undefined): ArrayLike<number> {
  checkVectorSize(value)
  if (value instanceof JsonText && value.text[0] === '[') return readVector(value.text)
  const bytes = encoding && packedBytes(value)
  if (typeof value === 'string' && !bytes) return readVector(value)
  if (!bytes && !isList(value)) throw new BadValue(`${show(value)} is not a vector`)
  const list = bytes ? unpackVector(bytes, encoding) : unbatched(value as unknown[])
  const plain = isNumberArray(list) ? typeof list[0] !== 'bigint' : hasOnlyNumbers(list)
  return plain ? (list as ArrayLike<number>) : Array.from(list, elementOf)
}

function hasOnlyNumbers(list: ArrayLike<unknown>): boolean {
  for (let i = 0; i < list.length; i++) if (typeof list[i] !== 'number') return false
  return true
}
