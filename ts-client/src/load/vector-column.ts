// Vectors that are not a column of their own: those spread over columns, and those inside nested data.
import { BadValue, excerpt, LoadError, type Note } from './errors.js'
import type { LoadFileOptions } from './options.js'
import { type Batch, JsonText, placeOf, type Source, type SourceColumn } from './source.js'
import { findName } from './table/names.js'
import { asJson } from './values/literals.js'
import { isList, toText } from './values/scalars.js'
import { isVectorName, looksLikeNumbers } from './values/vectors.js'

type Range = [first: number, last: number]

const ELEMENT_PREFIX = /^(?:embedding|emb|vector|vec|dim|dimension)s?[-_. ]?$/i
/** Columns named 1, 2, 3 or v1, v2, v3 are as often months or answers, unless there are this many. */
const SEVERAL_ELEMENTS = 16
/** So many numbered columns are one vector, whatever they are called. */
const MANY_ELEMENTS = 64

/** The positions, first and last, that `first:last` names. Either side may be left out. */
function namedRange(range: string, names: readonly string[]): Range {
  const sides = range.split(':')
  const [first = -1, last = -1] = sides.map((side, index) => {
    if (side === '') return index === 0 ? 0 : names.length - 1
    const name = findName(names, side)
    return name === undefined ? Number(side) - 1 : names.indexOf(name)
  })
  if (sides.length === 2 && first >= 0 && first <= last && last < names.length && Number.isInteger(first + last)) {
    return [first, last]
  }
  throw new LoadError(`${excerpt(range)} is not a range such as x1:x128 or 2: among the file's ${names.length} columns`)
}

function fewestElements(prefix: string, start: number): number {
  if (ELEMENT_PREFIX.test(prefix)) return 3
  if (!/^(?:v[-_. ]?)?$/i.test(prefix)) return MANY_ELEMENTS
  return start === 0 ? 3 : SEVERAL_ELEMENTS
}

/** The longest run of numbered columns, such as dim_0 to dim_127. */
function numberedRange(names: readonly string[]): Range | undefined {
  let best: Range | undefined
  for (let first = 0, last = 0; first < names.length; first = ++last) {
    const [, prefix, digits] = /^(\D*)(0*[01])$/.exec(names[first] as string) ?? []
    if (prefix === undefined) continue
    const follows = (name = '') =>
      name.startsWith(prefix) && Number(name.slice(prefix.length)) === Number(digits) + last + 1 - first
    while (follows(names[last + 1])) last++
    const enough = last - first + 1 >= fewestElements(prefix, Number(digits))
    if (enough && (!best || last - first > best[1] - best[0])) best = [first, last]
  }
  return best
}

/** The columns that make one vector: those that the caller names, or numbered ones where no other column has one. */
export function spreadRange(
  names: readonly string[],
  firstRow: readonly unknown[],
  isNumber: (value: unknown) => boolean,
  { vectorFrom, vectorColumn, verbatim }: LoadFileOptions,
  note: Note,
): Range | undefined {
  if (vectorFrom !== undefined) return namedRange(vectorFrom, names)
  const range = verbatim ? undefined : numberedRange(names)
  if (!range || firstRow.length === 0 || !firstRow.slice(range[0], range[1] + 1).every(isNumber)) return undefined
  const hasVector = (name: string, at: number) =>
    findName(['embedding', vectorColumn ?? 'vector'], name) !== undefined ||
    (isVectorName(name) && looksLikeNumbers(toText(firstRow[at] ?? '')))
  if (names.some(hasVector)) return undefined
  note(`read the columns ${names[range[0]]} to ${names[range[1]]} as one vector (--verbatim keeps them apart)`)
  return range
}

/** Whether a reader must give a column's values. One that is ignored may still have the vector inside it. */
export function isNeeded(name: string, { ignore = [], vectorColumn = '' }: LoadFileOptions): boolean {
  return findName(ignore, name) === undefined || findName(stepsOf(vectorColumn), name) !== undefined
}

/** `a.b[0].c` and `a.b.0.c` are the same path. `[]` and `[*]` add nothing, since a list of one needs no index. */
const stepsOf = (path: string) => path.split(/[.[\]]/).filter((step) => !['', '*', '$'].includes(step))

function parsed(value: unknown): unknown {
  if (typeof value !== 'string' && !(value instanceof JsonText)) return value
  return JSON.parse(asJson(toText(value)) ?? 'null')
}

function follow(value: unknown, steps: readonly string[]): unknown {
  const [step, ...rest] = steps
  if (step === undefined) return value
  const parent = parsed(value)
  if (typeof parent !== 'object' || parent === null) return undefined
  if (Object.hasOwn(parent, step) && !(isList(parent) && step === 'length')) {
    return follow((parent as Record<string, unknown>)[step], rest)
  }
  if (!Array.isArray(parent) || /^\d+$/.test(step)) return undefined
  if (parent.length <= 1) return follow(parent[0], steps)
  throw new BadValue(`the path meets a list of ${parent.length} before "${step}"; choose one, as with [0].${step}`)
}

/** The path to the first list of numbers, or value named as a vector, inside `value`. It is for a hint. */
export function findVectorPath(value: unknown, path: string, depth = 0): string | undefined {
  const inner = depth === 0 ? parsed(value) : value
  if (typeof inner !== 'object' || inner === null || Buffer.isBuffer(inner) || depth > 8) return undefined
  if (isList(inner)) {
    if (typeof inner[0] !== 'number') return findVectorPath(inner[0], `${path}[0]`, depth + 1)
    return inner.length > 1 ? path : undefined
  }
  const entries = Object.entries(inner)
  const named = entries.find(([key, item]) => /^(?:embedding|vector)$/i.test(key) && item !== null)
  if (named) return `${path}.${named[0]}`
  return entries.map(([key, item]) => findVectorPath(item, `${path}.${key}`, depth + 1)).find(Boolean)
}

/** The source with `count` columns from `at` on replaced by a vector. */
function spliced(
  source: Source,
  at: number,
  count: number,
  name: string,
  vectorOf: (row: unknown[]) => unknown,
): Source {
  const column: SourceColumn = { name, role: 'vector' }
  const splice = (batch: Batch) => (row: unknown[], index: number) => {
    try {
      if (row.length < at + count) row.length = at + count
      return row.toSpliced(at, count, vectorOf(row))
    } catch (error) {
      if (!(error instanceof BadValue)) throw error
      throw new LoadError(error.message, { place: placeOf(source, batch, index) })
    }
  }
  return {
    ...source,
    get columns() {
      return source.columns.toSpliced(at, count, column)
    },
    async *read() {
      for await (const batch of source.read()) yield { ...batch, rows: batch.rows.map(splice(batch)) }
    },
  }
}

function nestedVector(source: Source, path: string, note: Note): Source {
  const names = source.columns.map(({ name }) => name)
  const [root = '', ...steps] = stepsOf(path)
  const position = names.indexOf(findName(names, root) ?? root)
  if (position < 0)
    throw new LoadError(`--vector-column starts with "${root}", but the columns are ${names.join(', ')}`)
  const last = steps.findLast((step) => !/^\d+$/.test(step)) ?? 'embedding'
  const name = names.includes(last) ? [root, ...steps].join('_') : last
  return spliced(source, names.length, 0, name, (row) => {
    const vector = follow(row[position], steps)
    if (vector == null) note(`some rows have nothing at ${path}; their vector is NULL`)
    return vector
  })
}

async function firstRowOf(source: Source): Promise<unknown[] | undefined> {
  for await (const { rows } of source.read()) if (rows.length > 0) return rows[0]
  return undefined
}

/** Gives a spread or nested vector a column. The CSV reader has joined its own cells, where it is quicker. */
export async function withVectorColumn(source: Source, options: LoadFileOptions, note: Note): Promise<Source> {
  const { vectorColumn, vectorFrom } = options
  const hasVector = () => source.columns.some(({ role }) => role === 'vector')
  if (hasVector()) return source
  // Records name their columns as they are read.
  const row = await firstRowOf(source)
  if (hasVector() && vectorFrom !== undefined) throw new LoadError('--vector-from does not apply to bare vectors')
  if (hasVector() || source.columns.length === 0) return source
  const names = source.columns.map(({ name }) => name)
  const isPath = vectorColumn !== undefined && /[.[]/.test(vectorColumn) && findName(names, vectorColumn) === undefined
  if (isPath && vectorFrom === undefined) return nestedVector(source, vectorColumn, note)

  const isNumber = (value: unknown) => typeof value !== 'string' && !Number.isNaN(Number(toText(value ?? 0)))
  const range = source.strings === 'cells' ? undefined : spreadRange(names, row ?? [], isNumber, options, note)
  if (!range) return source
  const [first, last] = range
  return spliced(source, first, last - first + 1, vectorColumn ?? 'embedding', (values) => {
    const elements = values.slice(first, last + 1)
    return elements.every((element) => element == null) ? null : elements
  })
}
