import { BadValue, excerpt, LoadError } from '../errors.js'
import type { TextFile } from '../text/text-file.js'
import { looksLikeNumbers } from '../values/vectors.js'
import { JsonScanner, OUT_OF_TEXT } from './scanner.js'

/** Where a file keeps its records. */
export interface JsonShape {
  /** One after another, in an array, or as the values of an object. */
  container: 'sequence' | 'array' | 'object'
  /** The key of the top-level object under which the container stands. */
  key?: string
}

interface Member {
  key: string
  /** The first characters of the value, without spaces. */
  start: string
}

const startOf = (scanner: JsonScanner) => scanner.text.slice(scanner.at, scanner.at + 400).replace(/\s+/g, '')

/** The members of the first object, as far as the sample shows them, and whether more values follow it. */
function topMembers(scanner: JsonScanner): { members: Member[]; followed: boolean } {
  const members: Member[] = []
  try {
    for (scanner.take('{'); !scanner.take('}'); scanner.endItem('}')) {
      const key = scanner.key()
      scanner.peek()
      members.push({ key, start: startOf(scanner) })
      scanner.value()
    }
    return { members, followed: scanner.peek() !== '' }
  } catch (error) {
    // Reading the records reports a fault with its line.
    if (error !== OUT_OF_TEXT && !(error instanceof BadValue)) throw error
    return { members, followed: false }
  }
}

function objectShape(members: readonly Member[], note: (text: string) => void): JsonShape {
  const all = (pattern: RegExp) => members.length > 1 && members.every(({ start }) => pattern.test(start))
  const isVector = ({ start }: Member) => start[1] !== '[' && looksLikeNumbers(start)
  const tables = members.filter(({ start }) => /^\[[[{]/.test(start))
  const byColumn =
    all(/^\{"0":/) ||
    (tables.some(({ start }) => start[1] === '[') && members.filter(({ start }) => start[0] === '[').length > 1)
  if (byColumn) {
    throw new LoadError(
      'the JSON holds a list for each column; write an object for each row, as to_json(orient="records") does',
    )
  }
  if (all(/^\{/) || (members.length > 1 && members.every(isVector))) return { container: 'object' }
  const [table] = tables
  if (!table || members.some(isVector)) return { container: 'sequence' }
  if (tables.length > 1) {
    throw new LoadError(
      `the records may be under ${tables.map(({ key }) => excerpt(key)).join(' or ')}; choose with --records-key`,
    )
  }
  note(`read the records under ${excerpt(table.key)}`)
  return { container: 'array', key: table.key }
}

/** In JSON Lines an object is always a record, and never a wrapper. */
export function detectShape(file: TextFile, lines: boolean, note: (text: string) => void): JsonShape {
  const scanner = new JsonScanner(file.sample, 0, true)
  const first = scanner.peek()
  if (first === '') throw new LoadError('the file has no records')
  if (first === '[') return { container: /^\[[-\d]/.test(startOf(scanner)) ? 'sequence' : 'array' }
  if (lines || first !== '{') return { container: 'sequence' }
  const { members, followed } = topMembers(new JsonScanner(file.sample, 0, file.complete))
  return followed ? { container: 'sequence' } : objectShape(members, note)
}
