import { MAX_DIMENSIONS } from '../../query/vector.js'

const MAX_BYTES = 40 * MAX_DIMENSIONS
const POWERS = Float64Array.from({ length: 64 }, (_, power) => Number(`1e${power}`))

/** With room to read four bytes past the end. */
const bytes = Buffer.alloc(MAX_BYTES + 8)
const words = new DataView(bytes.buffer)
const elements = new Float64Array(MAX_DIMENSIONS)
let result = elements.subarray(0, 0)

const isSpace = (code: number) => code <= 32 && (code === 32 || (code >= 9 && code <= 13))

/** Parses `bytes` from after the opening bracket to the closing one at `end`. Returns the count, or -1. */
function scan(end: number): number {
  const text = bytes
  const view = words
  const out = elements
  let count = 0
  let tight = 0
  let spaced = 0
  let points = 0
  let at = 1
  let code = text[at] as number
  while (isSpace(code)) code = text[++at] as number
  while (at < end) {
    // No branch, since signs cannot be predicted.
    const minus = +(code === 45)
    at += minus
    let digits = -at
    let value = 0
    let power = 0
    for (code = text[at] as number; code >= 48 && code <= 57; code = text[++at] as number)
      value = value * 10 + (code - 48)
    digits += at
    if (code === 46) {
      points++
      power = ++at
      for (;;) {
        // Four digits at once: each byte is 0 to 9 exactly if neither it nor it plus 6 reaches 16.
        const four = view.getInt32(at, true) ^ 0x30303030
        if (((four | (four + 0x06060606)) & 0xf0f0f0f0) !== 0) break
        const pairs = (Math.imul(four, 10) + (four >> 8)) & 0x00ff00ff
        value = value * 10_000 + ((pairs & 0xff) * 100 + (pairs >> 16))
        at += 4
      }
      for (code = text[at] as number; code >= 48 && code <= 57; code = text[++at] as number)
        value = value * 10 + (code - 48)
      power -= at
      digits -= power
    }
    if (digits === 0 || digits > 40 || count === MAX_DIMENSIONS) return -1
    if ((code | 32) === 101) {
      code = text[++at] as number
      const direction = code === 45 ? -1 : 1
      if (code === 45 || code === 43) code = text[++at] as number
      const first = at
      let exponent = 0
      for (; code >= 48 && code <= 57; code = text[++at] as number) exponent = exponent * 10 + (code - 48)
      if (at === first || at > first + 3) return -1
      power = (power + direction * exponent) | 0
      if (power < -63 || power > 63) return -1
    }
    value *= 1 - 2 * minus
    out[count++] = power <= 0 ? value / (POWERS[0 - power] as number) : value * (POWERS[power] as number)

    const after = at
    while (isSpace(code)) code = text[++at] as number
    if (code === 44) {
      code = text[++at] as number
      if (isSpace(code)) spaced++
      else tight++
      while (isSpace(code)) code = text[++at] as number
      if (at === end) return -1
    } else if (at === after && at < end) return -1
  }
  const commas = tight + spaced
  // Uneven separators may be decimal commas.
  if ((commas > 0 && commas < count - 1) || (points === 0 && tight > 0 && spaced > 0)) return -1
  return count
}

/**
 * The loader's hot loop: reads `[1, 2]`, `{1,2}` and `[1. 2.]`, and gives undefined for any other text.
 * Results are within a few units in the last place of a double, which is far finer than the `real`
 * that they become. They are valid until the next call.
 */
export function scanVector(text: string): Float64Array | undefined {
  if (text.length < 2 || text.length > MAX_BYTES) return undefined
  const end = bytes.write(text) - 1
  const open = bytes[0] as number
  // Both "]" and "}" come two after their opening bracket.
  if (end !== text.length - 1 || (open !== 91 && open !== 123) || bytes[end] !== open + 2) return undefined
  const count = scan(end)
  if (count < 0) return undefined
  if (result.length !== count) result = elements.subarray(0, count)
  return result
}
