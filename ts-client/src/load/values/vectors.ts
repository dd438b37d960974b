import { BadValue, excerpt } from '../errors.js'
import { readNumber } from './numbers.js'
import { scanVector } from './scan-vector.js'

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
  return scanVector(text) ?? Float64Array.from(splitNumbers(text), Number)
}
