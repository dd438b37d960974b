import { excerpt, lineError, type Note } from '../errors.js'
import type { LoadFileOptions } from '../options.js'
import { type Batch, EMPTY_TEXT, type Source } from '../source.js'
import { accentComposer, type TextFile } from '../text/text-file.js'
import { MAX_BLANK_LINES, TextWindow, tooManyBlanks } from '../text/text-window.js'
import { isMissing } from '../values/scalars.js'
import { areFooter, filled, isBlank, isValue } from './cells.js'
import { type CsvColumn, csvColumns } from './columns.js'
import { escapesShown, unclearEscapes } from './escapes.js'
import { detectLayout, type Layout } from './layout.js'
import { type CsvRecord, CsvRecords, type Dialect } from './records.js'

const CELLS_PER_BLANK = 16
/** Blank lines that each row may bring on top of the limit, as a double-spaced file does. */
const BLANKS_PER_ROW = 8

/** Elements that are spread over cells, as the text of one vector. */
function joinElements(cells: readonly string[]): string | null {
  if (cells.every(isMissing)) return null
  // A gap must be an error, and not a shorter vector.
  const elements = cells.map((cell) => cell.trim() || 'empty')
  return `[${elements.join(elements.some((cell) => /[,\s]/.test(cell)) ? ';' : ',')}]`
}

/** Returns a function that checks a record's shape and gives its values in the order of `columns`. */
function rowMaker(columns: readonly CsvColumn[], { header, dialect, quotesAll }: Layout, nulls: ReadonlySet<string>) {
  const taken = new Set(
    columns.flatMap(({ first, count }) => Array.from({ length: count }, (_, index) => first + index)),
  )
  const width = Math.max(...taken) + 1
  const expected = header?.cells.length ?? width
  return ({ cells, line, emptyTexts }: CsvRecord): unknown[] => {
    const stray = cells.length > taken.size ? cells.findIndex((cell, index) => !taken.has(index) && !isBlank(cell)) : -1
    if (cells.length < width || stray >= expected) {
      const advice = stray < 0 ? '' : `; put quotes around a cell that holds ${excerpt(dialect.delimiter)}`
      const count = `${cells.length} ${cells.length === 1 ? 'cell' : 'cells'}`
      throw lineError(line, `the row has ${count}, but the ${header ? 'header' : 'table'} has ${expected}${advice}`)
    }
    if (stray >= 0)
      throw lineError(line, `${excerpt(cells[stray] as string)} is in column ${stray + 1}, which has no name`)
    return columns.map(({ first, count }) => {
      if (count !== 1) return count === 0 ? null : joinElements(cells.slice(first, first + count))
      const cell = cells[first] as string
      if (nulls.size > 0 && nulls.has(cell.trim())) return null
      return !quotesAll && emptyTexts?.includes(first) ? EMPTY_TEXT : cell
    })
  }
}

/** Refuses a row whose backslashes have two readings. Returns whether later rows may still have. */
function checkBackslashes({ cells, line }: CsvRecord, { nulls }: LoadFileOptions): boolean {
  const cell = cells.find((text) => text.includes('\\') && !nulls?.includes(text))
  if (cell === undefined) return true
  if (escapesShown(`${cells.join('\t')}\n`) === 'no') return false
  throw unclearEscapes(line, cell)
}

/**
 * In a file that quotes nothing, a quotation that opens in one row and closes in a later one would
 * join them. Refuses a record whose lines would each make a row. Where quoting is the rule, as
 * between commas, those rows must also have their numbers and dates in the same places.
 */
function checkJoinedRows({ cells, line, lines }: CsvRecord, dialect: Dialect): void {
  const reader = new CsvRecords(TextWindow.over(lines ?? '', true), { ...dialect, quotes: false })
  const patterns = new Set<string>()
  let count = 0
  for (let row = reader.next(); row; row = reader.next()) {
    if (row.cells.length === 1 && isBlank(row.cells[0])) continue
    if (row.cells.length !== cells.length || cells.length === 1) return
    patterns.add(row.cells.map((cell) => Number(isValue(cell))).join(''))
    count++
  }
  if (count < 2 || (dialect.delimiter !== '\t' && (patterns.size > 1 || ![...patterns][0]?.includes('1')))) return
  throw lineError(
    line,
    `a quote joins ${count} lines that each look like a row; pass --no-quotes if they are rows, or --quotes if they are one`,
  )
}

export function csvSource(file: TextFile, tabs: boolean, options: LoadFileOptions, note: Note): Source {
  const layout = detectLayout(file, tabs, options, note)
  const { dialect, header, body, firstLine, declaredRows } = layout
  const tidy = !options.verbatim && dialect.delimiter !== ' ' && !dialect.escapes
  const columns = csvColumns(layout, options, note)
  const toRow = rowMaker(columns, layout, new Set(options.nulls?.map((text) => text.trim())))
  // Among words alone, a row that equals the header may be data.
  const names = !options.verbatim && body[0]?.cells.some(isValue) ? header?.cells : undefined
  const repeatsHeader = (cells: string[]) => names?.every((name, index) => name === cells[index]?.trim())

  async function* read(): AsyncGenerator<Batch, void> {
    const window = file.open()
    let above: string[] | undefined
    /** What may close the table is held back until it proves to be last. */
    let held: CsvRecord[] = []
    let rows = 0
    let blanks = 0
    let firstBlank = 0
    let watchBackslashes = dialect.escapes === undefined
    try {
      while (!window.ended) {
        await window.extend()
        const records = new CsvRecords(window, dialect, note)
        if (!records.skipTo(firstLine)) continue
        const batch: Batch = { rows: [], places: [] }
        const add = (record: CsvRecord) => {
          if (record.lines && options.quotes === undefined) checkJoinedRows(record, dialect)
          if (watchBackslashes) watchBackslashes = checkBackslashes(record, options)
          rows++
          firstBlank = 0
          batch.rows.push(toRow(record))
          batch.places.push(record.line)
          above = record.cells
        }
        for (let record = records.next(); record; record = records.next()) {
          if (record.cells.every(isBlank)) {
            firstBlank ||= record.line
            // A row of empty cells counts for the lines that take as long to read.
            blanks += Math.ceil(record.cells.length / CELLS_PER_BLANK)
            if (blanks > MAX_BLANK_LINES + BLANKS_PER_ROW * rows) throw tooManyBlanks(firstBlank)
          } else if (repeatsHeader(record.cells)) note('skipped lines that repeat the header')
          else if (tidy && held.length < 2 && areFooter(record.cells, above)) held.push(record)
          else {
            for (const earlier of held) add(earlier)
            if (held.length > 0) held = []
            add(record)
          }
        }
        yield batch
      }
      if (declaredRows !== undefined && rows !== declaredRows) {
        throw lineError(1, `this line declares ${declaredRows} words, but the file has ${rows}; correct or remove it`)
      }
      for (const { line, cells } of held)
        note(`skipped line ${line}, ${excerpt(filled(cells).join(' '))}, below the table`)
    } finally {
      await window.close()
    }
  }

  const pointMayGroup = dialect.delimiter === ';'
  return {
    unit: 'line',
    columns,
    strings: 'cells',
    repeatable: true,
    composeAccents: options.verbatim || dialect.delimiter === ' ' ? undefined : accentComposer(note),
    pointMayGroup,
    read,
  }
}
