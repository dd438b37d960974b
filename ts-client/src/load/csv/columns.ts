import { excerpt, lineError, type Note } from '../errors.js'
import type { LoadFileOptions } from '../options.js'
import { bareVectorColumns, type SourceColumn } from '../source.js'
import { looksLikeNumbers } from '../values/vectors.js'
import { spreadRange } from '../vector-column.js'
import { filled, isBlank, isNumber } from './cells.js'
import type { Layout } from './layout.js'

/** A column and the cells that it takes: one, several that make a vector, or none for a row number. */
export interface CsvColumn extends SourceColumn {
  first: number
  count: number
}

/** "Unit Price" becomes unit_price, which SQL takes without quotes. A camelCase name was chosen as it is. */
function plainName(name: string): string {
  const words = name.trim().normalize('NFC').replace(/\s+/g, '_')
  return /\p{Ll}\p{Lu}/u.test(words) ? words : words.toLowerCase()
}

function headerNames({ header }: Layout, verbatim: boolean, note: Note): string[] {
  // NumPy writes its header as a comment.
  const written = (header?.cells ?? []).map((cell, index) => (index === 0 ? cell.replace(/^# +(?=\S)/, '') : cell))
  const repeated = written.find((name, index) => !isBlank(name) && written.indexOf(name) < index)
  if (repeated !== undefined)
    throw lineError(header?.line ?? 1, `two columns are named ${excerpt(repeated)}; rename one`)
  if (verbatim) return written
  const plain = written.map(plainName)
  const names = plain.map((name, index) =>
    plain.indexOf(name) === plain.lastIndexOf(name) ? name : (written[index] as string),
  )
  const changed = names.findIndex((name, index) => name !== written[index]?.trim())
  if (changed >= 0)
    note(`read the header's ${excerpt(written[changed] as string)} as ${names[changed]}, and likewise the others`)
  return names
}

/** A file without a header explains itself only if it holds nothing but vectors, or a word before each. */
function bareVectors({ body, dialect, declaredRows }: Layout, name: string): CsvColumn[] {
  const { cells, line } = body[0] as Layout['body'][number]
  const fractional = (column: number) => body.some((record) => /[.,e]/i.test(record.cells[column] ?? ''))
  const spread =
    declaredRows === undefined &&
    cells.length > 1 &&
    cells.every(isNumber) &&
    fractional(0) &&
    fractional(cells.length - 1)
  if (spread || (cells.length === 1 && looksLikeNumbers(cells[0] as string))) {
    return bareVectorColumns(name).map((column) => ({
      ...column,
      first: 0,
      count: column.role === 'vector' ? cells.length : 0,
    }))
  }
  // In rows of whole numbers, the first may be a key or an element.
  const keyed = declaredRows !== undefined || fractional(1) || body.some((record) => !isNumber(record.cells[0] ?? ''))
  if (dialect.delimiter === ' ' && keyed && cells.length > 2 && filled(cells.slice(1)).every(isNumber)) {
    return [
      { name: 'key', type: 'text', first: 0, count: 1 },
      { name, role: 'vector', first: 1, count: filled(cells.slice(1)).length },
    ]
  }
  throw lineError(
    line,
    `this looks like data, not a header; name the columns with --columns, or pass --no-header or --header ${line}`,
  )
}

export function csvColumns(layout: Layout, options: LoadFileOptions, note: Note): CsvColumn[] {
  const { header: given, vectorFrom, vectorColumn = 'embedding', verbatim = false } = options
  const { header, body } = layout
  if (!header && given === undefined && vectorFrom === undefined) return bareVectors(layout, vectorColumn)
  const listed = typeof given === 'object' ? given : undefined
  const width = body[0]?.cells.length ?? 0
  const names = header
    ? headerNames(layout, verbatim, note)
    : Array.from({ length: Math.max(width, listed?.length ?? 0) }, (_, index) => listed?.[index] ?? '')

  const isElement = (cell: unknown) => isNumber(cell as string) || isBlank(cell as string)
  const range = spreadRange(names, header ? (body[0]?.cells ?? names.map(() => '')) : [], isElement, options, note)
  const columns: CsvColumn[] = []
  for (const [first, name] of names.entries()) {
    if (range && first >= range[0] && first <= range[1]) {
      if (first === range[0]) columns.push({ name: vectorColumn, role: 'vector', first, count: range[1] - first + 1 })
    } else if (!isBlank(name)) columns.push({ name, first, count: 1 })
    else if (!header && !listed) columns.push({ name: `column${first + 1}`, role: 'positional', first, count: 1 })
    else if (header && body.some(({ cells }) => !isBlank(cells[first]))) {
      columns.push({ name: `column${first + 1}`, role: 'unnamed', first, count: 1 })
    }
  }
  return columns
}
