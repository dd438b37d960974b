import { readMoment } from '../values/dates.js'
import { readNumber } from '../values/numbers.js'
import { isMissing, UUID } from '../values/scalars.js'
import { looksLikeNumbers } from '../values/vectors.js'

export const isBlank = (cell: string | undefined) => cell === undefined || cell.trim() === ''

export const filled = (cells: readonly string[]) => cells.filter((cell) => !isBlank(cell))

export function isNumber(cell: string): boolean {
  return /\d/.test(cell) && (readNumber(cell, '.') ?? readNumber(cell, ',')) !== undefined
}

/** Whether a cell is surely data, and not the name of a column. */
export function isValue(cell: string): boolean {
  if (looksLikeNumbers(cell) || /^-?\d+\.\d\S*[ ,] ?-?\d/.test(cell) || isNumber(cell) || UUID.test(cell)) return true
  return (readMoment(cell, 'dmy') ?? readMoment(cell, 'mdy')) !== undefined
}

/** Whether cells could name columns: words, or the 0, 1, 2 of a data frame, or a run of years. */
export function areNames(cells: readonly string[]): boolean {
  const names = filled(cells)
  const values = names.filter(isValue)
  if (values.length === 0) return names.length > 0
  const start = Number(values[0])
  const counted = values.length > 1 && values.every((value, index) => value === String(start + index))
  const afterId = /id$|^(?:name|key|label|word|text)$/i.test(names[0] ?? '')
  return counted && (start === 0 || (start === 1 && afterId) || (start > 1900 && start < 2100))
}

const UNIT =
  /^[([].{1,16}[)\]]$|^[\p{Sc}%°#]\p{L}?$|^\p{L}{1,3}[²³]?(?:\/\p{L}{1,3})?$|^(?:units?|count|points|percent|years|days|hours|minutes|seconds)$/iu

/** Whether cells are nothing but dashes, and units that each stand above a column of numbers. */
export function areUnits(cells: readonly string[], below: readonly (readonly string[])[]): boolean {
  const overNumbers = (column: number) =>
    below.every((row) => isNumber(row[column] ?? '') || isMissing(row[column] ?? ''))
  const isUnit = (cell: string, column: number) =>
    UNIT.test(cell) && !isMissing(cell) && !isValue(cell) && overNumbers(column)
  return (
    below.length > 1 &&
    cells.length > 1 &&
    cells.every((cell, column) => isBlank(cell) || /^-+$/.test(cell) || isUnit(cell, column))
  )
}

const TOTAL = /^(?:(?:grand |sub)?totals?|totale?|sum|summe|gesamt|totaal|合計|合计|итого):?$/i
const FOOTER = /^(?:```|\(\d+ rows?\))$|^\cZ$/

/** Whether cells close a table, as a totals row or psql's row count does, given the row above. */
export function areFooter(cells: readonly string[], above: readonly string[] | undefined): boolean {
  const column = cells.findIndex((cell) => !isBlank(cell))
  const label = cells[column]?.trim() ?? ''
  if (label.length > 24) return false
  if (FOOTER.test(label)) return filled(cells).length === 1
  if (!above || !TOTAL.test(label)) return false
  const sums = filled(cells).slice(1)
  if (sums.length === 0 || !sums.every(isNumber)) return false
  return isValue(above[column] ?? '') || sums.length + 1 < filled(above).length
}
