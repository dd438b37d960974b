import { excerpt, lineError } from '../errors.js'
import type { LoadFileOptions } from '../options.js'
import type { Batch, Source } from '../source.js'
import type { TextFile } from '../text/text-file.js'
import { isMissing } from '../values/scalars.js'
import { areFooter, filled, isBlank, isValue } from './cells.js'
import { type CsvColumn, csvColumns } from './columns.js'
import { detectLayout, type Layout } from './layout.js'
import { type CsvRecord, CsvRecords } from './records.js'

/** Elements that are spread over cells, as the text of one vector. */
function joinElements(cells: readonly string[]): string | null {
  if (cells.every(isMissing)) return null
  // A gap must be an error, and not a shorter vector.
  const elements = cells.map((cell) => cell || 'empty')
  return `[${elements.join(elements.some((cell) => /[,\s]/.test(cell)) ? ';' : ',')}]`
}

/** Returns a function that checks a record's shape and gives its values in the order of `columns`. */
function rowMaker(columns: readonly CsvColumn[], { header, dialect }: Layout, nulls: ReadonlySet<string>) {
  const taken = new Set(
    columns.flatMap(({ first, count }) => Array.from({ length: count }, (_, index) => first + index)),
  )
  const width = Math.max(...taken) + 1
  const expected = header?.cells.length ?? width
  return ({ cells, line }: CsvRecord): unknown[] => {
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
      return nulls.size > 0 && nulls.has(cell) ? null : cell
    })
  }
}

export function csvSource(
  file: TextFile,
  tabs: boolean,
  options: LoadFileOptions,
  note: (text: string) => void,
): Source {
  const layout = detectLayout(file, tabs, options, note)
  const { dialect, header, body, firstLine } = layout
  const columns = csvColumns(layout, options, note)
  const toRow = rowMaker(columns, layout, new Set(options.nulls))
  // Among words alone, a row that equals the header may be data.
  const names = !dialect.verbatim && body[0]?.cells.some(isValue) ? header?.cells : undefined
  const repeatsHeader = (cells: string[]) =>
    names?.every((name, index) => name === cells[index]?.replace(/^\ufeff/, ''))

  async function* read(): AsyncGenerator<Batch, void> {
    const window = file.open()
    let above: string[] | undefined
    /** What may close the table is held back until it proves to be last. */
    let held: CsvRecord[] = []
    try {
      while (!window.ended) {
        await window.extend()
        const records = new CsvRecords(window, dialect)
        if (!records.skipTo(firstLine)) continue
        const batch: Batch = { rows: [], places: [] }
        const add = (record: CsvRecord) => {
          batch.rows.push(toRow(record))
          batch.places.push(record.line)
          above = record.cells
        }
        for (let record = records.next(); record; record = records.next()) {
          if (record.cells.every(isBlank)) continue
          if (repeatsHeader(record.cells)) note('skipped lines that repeat the header')
          else if (!dialect.verbatim && held.length < 2 && areFooter(record.cells, above)) held.push(record)
          else {
            for (const earlier of held) add(earlier)
            if (held.length > 0) held = []
            add(record)
          }
        }
        yield batch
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
    composeAccents: !dialect.verbatim,
    pointMayGroup,
    read,
  }
}
