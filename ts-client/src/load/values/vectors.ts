import { BadValue, excerpt } from '../errors.js'
import { readNumber } from './numbers.js'

/** The most that acorn and pgvector take. */
export const MAX_DIMENSIONS = 16_000

const POWERS = Float64Array.from({ length: 64 }, (_, power) => Number(`1e${power}`))
const scratch = new Float64Array(MAX_DIMENSIONS)

/**
 * The loader's hot loop: reads `[1, 2]`, `{1,2}` and `[1. 2.]` into `scratch` and returns the count,
 * or -1 for any other text. Results are within a few units in the last place of a double, which is
 * far finer than the `real` that they become.
 */
function scan(text: string): number {
  const end = text.length - 1
  const open = text.charCodeAt(0)
  // Both "]" and "}" come two after their opening bracket.
  if ((open !== 91 && open !== 123) || text.charCodeAt(end) !== open + 2) return -1
  let count = 0
  let tight = 0
  let spaced = 0
  let points = 0
  let at = 1
  let code = text.charCodeAt(at)
  while (code <= 32) code = text.charCodeAt(++at)
  while (at < end) {
    let sign = 1
    if (code === 45) {
      sign = -1
      code = text.charCodeAt(++at)
    }
    let digits = -at
    let value = 0
    let power = 0
    for (; code >= 48 && code <= 57; code = text.charCodeAt(++at)) value = value * 10 + (code - 48)
    digits += at
    if (code === 46) {
      points++
      power = ++at
      for (code = text.charCodeAt(at); code >= 48 && code <= 57; code = text.charCodeAt(++at)) {
        value = value * 10 + (code - 48)
      }
      power -= at
      digits -= power
    }
    if (digits === 0 || digits > 40 || count === MAX_DIMENSIONS) return -1
    if ((code | 32) === 101) {
      code = text.charCodeAt(++at)
      const direction = code === 45 ? -1 : 1
      if (code === 45 || code === 43) code = text.charCodeAt(++at)
      const first = at
      let exponent = 0
      for (; code >= 48 && code <= 57; code = text.charCodeAt(++at)) exponent = exponent * 10 + (code - 48)
      if (at === first) return -1
      power += direction * exponent
    }
    if (power < -63 || power > 63) return -1
    scratch[count++] = sign * (power < 0 ? value / (POWERS[-power] as number) : value * (POWERS[power] as number))

    const after = at
    while (code <= 32) code = text.charCodeAt(++at)
    if (code === 44) {
      code = text.charCodeAt(++at)
      if (code <= 32) spaced++
      else tight++
      while (code <= 32) code = text.charCodeAt(++at)
    } else if (at === after && at < end) return -1
  }
  const commas = tight + spaced
  // Uneven separators may be decimal commas.
  if ((commas > 0 && commas < count - 1) || (points === 0 && tight > 0 && spaced > 0)) return -1
  return count
}

const CALL = /^(?:\w+\.)?(?:array|tensor)\(\s*(\[.*\])[^\]]*\)$/s
const SCALAR_CALL = /(?:np|numpy)\.\w+\(([^()]*)\)/g
const BRACKETS = /^\[(.*)\]$|^\{(.*)\}$|^\((.*)\)$/s

function unwrap(text: string): string {
  const match = BRACKETS.exec(text)
  return match ? (match[1] ?? match[2] ?? match[3] ?? '').trim() : text
}

/** Whether text starts as a list of numbers does. */
export function looksLikeNumbers(text: string): boolean {
  return /^(?:(?:\w+\.)?(?:array|tensor)\()?[[{(]{1,2}\s*(?:[-+−]?\.?\d|-?nan\b|-?inf(?:inity)?\b|np\.)/i.test(text)
}

/** The items of a list of numbers in any spelling, as `readNumber` gives them. */
export function splitNumbers(text: string): string[] {
  const trimmed = text.trim()
  // Twice, for the [[...]] of a batch of one.
  const body = unwrap(unwrap((CALL.exec(trimmed)?.[1] ?? trimmed).replace(SCALAR_CALL, '$1')))
  if (/\.\.\.|…/.test(body)) {
    throw new BadValue(
      'the vector was shortened with "..." when it was printed; export it again in full, such as with tolist()',
    )
  }
  if (/^[[{(]/.test(body) && !/[\]})]/.test(body)) {
    throw new BadValue(`the vector ${excerpt(text)} has no closing bracket`)
  }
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
  return body.split(separator).map((item, index) => {
    const bare = item.trim().replace(/^"(.*)"$/, '$1')
    const number = readNumber(bare, bare.includes(',') ? ',' : '.')
    if (number === undefined)
      throw new BadValue(`element ${index + 1} of the vector, ${excerpt(bare)}, is not a number`)
    return number
  })
}

/** Reads a vector written as text. The result is valid until the next call. */
export function readVector(text: string): Float64Array {
  const count = scan(text)
  return count >= 0 ? scratch.subarray(0, count) : Float64Array.from(splitNumbers(text), Number)
}
