import { formatCount } from '../../text/format.js'
import { OverlongValue } from '../errors.js'
import { JsonText } from '../source.js'
import { isNumberArray } from './scalars.js'

/** A list this long takes about a second and 200 MB to read. */
export const MAX_LIST_ITEMS = 1_000_000

export function checkListLength(length: number): void {
  if (length <= MAX_LIST_ITEMS) return
  throw new OverlongValue(
    `a list has more than ${formatCount(MAX_LIST_ITEMS)} items, which is the limit; --ignore leaves its column out`,
  )
}

const ITEM = /\s*(?:"((?:[^"\\]|\\.)*)"|'((?:[^'\\]|\\.)*)'|([^,"[\]{}]*))\s*(,|$|(?<=['"]\s+))/sy
const ESCAPES: Record<string, string> = { n: '\n', t: '\t', r: '\r', b: '\b', f: '\f' }

export function decodeEscapes(text: string, postgres: boolean): string {
  if (postgres) return text.replace(/\\(.)/gs, '$1')
  return text.replace(
    /\\(?:u([0-9a-fA-F]{4})|x([0-9a-fA-F]{2})|U(000[0-9a-fA-F]{5})|(.))/gs,
    (_, u, x, wide, plain: string) =>
      plain === undefined ? String.fromCodePoint(Number.parseInt(u ?? x ?? wide, 16)) : (ESCAPES[plain] ?? plain),
  )
}

/**
 * The items of a flat list as JSON, Python, NumPy or PostgreSQL prints it, or undefined.
 * Quoted items are strings; bare ones are JsonText, since they may be numbers.
 */
export function splitList(text: string): (string | JsonText | null)[] | undefined {
  const brackets = `${text[0]}${text.at(-1)}`
  if (brackets !== '[]' && brackets !== '{}') return undefined
  const postgres = brackets === '{}'
  const body = text.slice(1, -1).trim()
  const items: (string | JsonText | null)[] = []
  for (let at = 0; at < body.length; ) {
    ITEM.lastIndex = at
    const match = ITEM.exec(body)
    if (!match) return undefined
    at = ITEM.lastIndex
    checkListLength(items.length + 1)
    const bare = match[3]?.trim()
    if (bare === '') return undefined
    if (postgres && match[2] !== undefined) items.push(`'${match[2]}'`)
    else if (bare === undefined) items.push(decodeEscapes(match[1] ?? match[2] ?? '', postgres))
    else if (/^null$/i.test(bare) || (!postgres && bare === 'None')) items.push(null)
    else if (/^-?\d[-+.\de\s]*$/.test(bare) && !postgres) {
      const numbers = bare.split(/\s+/, MAX_LIST_ITEMS + 1)
      checkListLength(numbers.length)
      for (const number of numbers) items.push(new JsonText(number))
    } else items.push(new JsonText(bare))
  }
  return items
}

/** The items of a value that is a list, or is text that spells one. */
export function itemsOf(value: unknown): unknown[] | undefined {
  if (Array.isArray(value)) return value
  if (isNumberArray(value)) return Array.from(value)
  if (value instanceof JsonText) return value.text[0] === '[' ? splitList(value.text) : undefined
  return typeof value === 'string' ? splitList(value.trim()) : undefined
}
