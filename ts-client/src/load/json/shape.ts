import { BadValue, excerpt, LoadError, type Note } from '../errors.js'
import type { JsonLayout } from '../options.js'
import { JsonText, MAX_COLUMNS } from '../source.js'
import type { TextFile } from '../text/text-file.js'
import { isVectorName, looksLikeNumbers } from '../values/vectors.js'
import { JsonScanner, OUT_OF_TEXT } from './scanner.js'

/** Where a file keeps its records. */
export interface JsonShape {
  /** One after another, in an array, or as the values of an object. */
  container: 'sequence' | 'array' | 'object'
  /** The key of the top-level object under which the container stands. */
  key?: string
}

/** A member of the top-level object. */
export interface Member {
  key: string
  /** The first characters of the value, without spaces. */
  start: string
  /** Undefined if the sample ends inside it. */
  value: unknown
}

/** An object that holds columns is read in one piece, and a string can be only twice as long as this. */
const MAX_OBJECT_CHARACTERS = 256 * 1024 * 1024
/** So many members, and so many items of each, show an object's layout. */
const ENOUGH = 50
/** What services and libraries call a list of records, and what they write beside it. */
const RECORDS_KEY = /^(?:data|rows|records|results|points|vectors|embeddings)$/i
const ENVELOPE_KEY =
  /^(?:meta(?:data)?|model|object|schema|status|usage|version|(?:\w+_)?count|total\w*|next\w*|page\w*)$/i

const startOf = (scanner: JsonScanner) => scanner.text.slice(scanner.at, scanner.at + 400).replace(/\s+/g, '')

/** The members of the first object, as far as the sample shows them, and what follows it. */
function topMembers({ sample, complete }: TextFile): { members: Member[]; after: 'more' | 'nothing' | 'unseen' } {
  const scanner = new JsonScanner(sample, 0, complete)
  const members: Member[] = []
  try {
    for (scanner.take('{'); !scanner.take('}'); scanner.endItem('}')) {
      const key = scanner.key()
      scanner.peek()
      const member: Member = { key, start: startOf(scanner), value: undefined }
      if (members.push(member) > MAX_COLUMNS) return { members, after: 'unseen' }
      member.value = scanner.value()
    }
    return { members, after: scanner.peek() === '' ? 'nothing' : 'more' }
  } catch (error) {
    // Reading the records reports a fault with its line.
    if (error !== OUT_OF_TEXT && !(error instanceof BadValue)) throw error
    return { members, after: 'unseen' }
  }
}

/** The first `limit` items of an array or object, each with its index or key. */
export function entriesOf(value: unknown, limit = Number.POSITIVE_INFINITY): [key: string, item: unknown][] {
  const entries: [string, unknown][] = []
  if (!(value instanceof JsonText) || !/^[[{]/.test(value.text)) return entries
  const closer = value.text[0] === '[' ? ']' : '}'
  const scanner = new JsonScanner(value.text, 1, true)
  try {
    for (; entries.length < limit && !scanner.take(closer); scanner.endItem(closer)) {
      entries.push([closer === '}' ? scanner.key() : String(entries.length), scanner.value()])
    }
  } catch (error) {
    throw error instanceof BadValue ? new LoadError(`in ${excerpt(value.text)}: ${error.message}`) : error
  }
  return entries
}

function unclear(readings: string, ...layouts: JsonLayout[]): LoadError {
  return new LoadError(`the top-level object may hold ${readings}; choose with --json-layout ${layouts.join(' or ')}`)
}

/** Whether values are of more than one of JSON's types. */
function areMixed(values: readonly unknown[]): boolean {
  const typeOf = (value: unknown) =>
    value instanceof JsonText ? (/^[[{]/.exec(value.text)?.[0] ?? 'number') : typeof value
  return new Set(values.filter((value) => value != null).map(typeOf)).size > 1
}

/** An object of objects has a record under each key, or, as pandas writes by default, a column. A column has one type. */
function layoutOfObjects(members: readonly Member[]): JsonLayout {
  const seen = members.filter(({ value }) => value !== undefined).slice(0, ENOUGH)
  const grid = seen.map(({ value }) => new Map(entriesOf(value, ENOUGH)))
  const [outer, inner] = [seen.map(({ key }) => key), [...(grid[0]?.keys() ?? [])]]
  const areIndex = (keys: string[]) => keys.length > 0 && keys.every((key) => /^\d+$/.test(key))
  if (grid.length < 2) return areIndex(inner) ? 'columns' : 'record'
  if (!grid.slice(1).some((items) => inner.some((key) => items.has(key)))) return areIndex(outer) ? 'keyed' : 'record'
  if (grid.some((items) => [...items.keys()].join() !== inner.join())) return 'keyed'
  const signs: [columns: boolean, keyed: boolean][] = [
    [
      inner.some((key) => areMixed(grid.map((items) => items.get(key)))),
      grid.some((items) => areMixed([...items.values()])),
    ],
    [areIndex(inner), areIndex(outer)],
    [outer.some(isVectorName), inner.some(isVectorName)],
  ]
  const telling = signs.find(([columns, keyed]) => columns !== keyed)
  if (!telling) throw unclear('a record under each key, or a column', 'keyed', 'columns')
  return telling[0] ? 'columns' : 'keyed'
}

const isArray = ({ start }: Member) => start[0] === '['
const isVector = ({ start }: Member) => start[0] === '[' && start[1] !== '[' && looksLikeNumbers(start)
const isTable = ({ start }: Member) => /^\[[[{]/.test(start)
const isId = ({ key }: Member) => /^_?ids?$/i.test(key)

/** The layout of a file that is one object, or the member that holds its records. */
function layoutOf(members: readonly Member[]): JsonLayout | Member {
  const present = members.filter(({ value }) => value !== null)
  const arrays = present.filter(isArray)
  const tables = arrays.filter(isTable)
  if (present.length > 0 && present.every(({ start }) => start[0] === '{')) return layoutOfObjects(present)
  if (present.length > 1 && present.every(isVector)) {
    if (present.length > ENOUGH || !present.some(isId)) return 'keyed'
    throw unclear('a vector under each key, or a column', 'keyed', 'columns')
  }
  if (arrays.some((member) => isVector(member) && isVectorName(member.key))) return 'record'
  if (tables.length > 1 && tables.length === arrays.length && tables.every(({ start }) => start[1] === '{')) {
    if (present.some(isId)) return 'record'
    const keys = tables.map(({ key }) => excerpt(key)).join(' or ')
    throw new LoadError(`the records may be under ${keys}; choose with --records-key, or pass --json-layout record`)
  }
  const hasVectors = tables.some(({ key, start }) => start[1] === '[' && isVectorName(key))
  const records = tables.find(({ key, start }) => start[1] === '{' && RECORDS_KEY.test(key))
  if (records && !hasVectors && !present.some(isId)) return records
  // Beside an id of its own, a list of vectors belongs to one record.
  const hasOwnId = present.some((member) => isId(member) && !isArray(member))
  if (arrays.length > 1 && (arrays.length === present.length || (hasVectors && !hasOwnId))) return 'columns'
  const [table] = tables
  if (!table || present.some(isId)) return 'record'
  const wraps =
    RECORDS_KEY.test(table.key) || present.every((member) => member === table || ENVELOPE_KEY.test(member.key))
  return wraps ? table : 'record'
}

/** The shape of records that can be streamed, or the members that hold columns. */
export async function detectShape(
  file: TextFile,
  lines: boolean,
  given: JsonLayout | undefined,
  note: Note,
): Promise<JsonShape | Member[]> {
  const scanner = new JsonScanner(file.sample, 0, true)
  const first = scanner.peek()
  if (first === '') throw new LoadError('the file has no records')
  if (given && first !== '{') throw new LoadError('--json-layout does not apply: the file is not one JSON object')
  if (first === '[') return { container: /^\[[-\d]/.test(startOf(scanner)) ? 'sequence' : 'array' }
  // In JSON Lines an object is always a record.
  if (given === 'record' || (lines && !given) || first !== '{') return { container: 'sequence' }
  if (given === 'keyed') return { container: 'object' }

  let { members, after } = topMembers(file)
  let layout = after === 'more' ? 'record' : (given ?? layoutOf(members))
  if (after === 'unseen' && !file.complete && (layout === 'record' || layout === 'columns')) {
    const whole = await file.withSample(MAX_OBJECT_CHARACTERS)
    ;({ members, after } = topMembers(whole))
    if (after === 'unseen' && !whole.complete) {
      throw new LoadError(
        'the top-level object is larger than 256 MB; name its records with --records-key, or write the file as JSON Lines',
      )
    }
    layout = after === 'more' ? 'record' : (given ?? layoutOf(members))
  }
  if (given && after === 'more') throw new LoadError('--json-layout does not apply: the file is not one JSON object')
  if (typeof layout === 'object') {
    note(`read the records under ${excerpt(layout.key)} (--json-layout record makes the file one row)`)
    return { container: 'array', key: layout.key }
  }
  if (layout === 'keyed') return { container: 'object' }
  if (layout === 'columns' && members.length > MAX_COLUMNS)
    throw new LoadError(`the object has over ${MAX_COLUMNS} columns`)
  // An object that is damaged goes to the reader of records, which reports the line.
  if (layout === 'columns' && after === 'nothing') return members
  const table = after === 'nothing' ? members.find(isTable) : undefined
  if (table) note(`read the file as one row (--records-key ${table.key} makes a row of each item there)`)
  return { container: 'sequence' }
}
