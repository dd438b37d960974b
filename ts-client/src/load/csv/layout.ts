import { excerpt, LoadError, lineError, type Note } from '../errors.js'
import type { LoadFileOptions } from '../options.js'
import type { TextFile } from '../text/text-file.js'
import { TextWindow } from '../text/text-window.js'
import { areNames, areUnits, filled, isNumber, isValue } from './cells.js'
import { escapesShown } from './escapes.js'
import { type CsvRecord, CsvRecords, type Dialect } from './records.js'

export interface Layout {
  dialect: Dialect
  /** Undefined if the file has none. */
  header: CsvRecord | undefined
  /** The first records of data. */
  body: CsvRecord[]
  /** The first line after the title, the header and the units. */
  firstLine: number
  /** Whether the header is in quotes, as it is from a writer that quotes all text, missing or not. */
  quotesAll?: boolean
  /** The number of rows, which word2vec's first line gives. */
  declaredRows?: number
}

/** In order of precedence: a file that splits evenly at tabs is not split at its commas. */
const DELIMITERS = ['\t', ';', '|', ',']
const SAMPLE_RECORDS = 100
const MAX_TITLE_RECORDS = 30
/** A first line as numpy.savetxt or GloVe writes it: perhaps a word, then numbers between spaces. */
const SPACED_NUMBERS = /^[^\s[,;]+(?: -?\d+\.\d+(?:e[-+]?\d+)?){2}(?:[ \r\n]|$)/i
/** Without decimal points, it takes two such lines. */
const SPACED_LINES = /^(?:(?:[^\s[,;|]+|\S)(?: -?\d[\d.]*(?:e[-+]?\d+)?){2,16000} ?(?:\r\n?|\n|$)){2}/i
/** The numbers of words and of dimensions, then a word and a number. */
const WORD2VEC = /^(\d+) (\d+) *(?:\r\n?|\n)([^ \r\n]+ -?[\d.][^\r\n]*)/
const DECLARED = /^"?sep=(.)"?[,;\t]*(?:\r|\n)/i

type SampleRecord = CsvRecord & { nextLine: number }

/** The first records that are not blank. */
function sampleRecords(file: TextFile, dialect: Dialect, from: number) {
  const window = TextWindow.over(file.sample, file.complete)
  const reader = new CsvRecords(window, dialect)
  const records: SampleRecord[] = []
  let failure: LoadError | undefined
  try {
    for (let more = reader.skipTo(from); more && records.length < SAMPLE_RECORDS; ) {
      const record = reader.next()
      more = record !== undefined
      if (record && filled(record.cells).length > 0) records.push({ ...record, nextLine: window.line })
    }
  } catch (error) {
    if (!(error instanceof LoadError)) throw error
    failure = error
  }
  return { records, failure }
}

/** The most frequent number of cells, and the share of records that have it. */
function usualWidth(records: readonly CsvRecord[]): { width: number; share: number } {
  const counts = new Map<number, number>()
  const rows = records.filter(({ cells }) => cells.length > 1 || !isRemark(cells))
  for (const { cells } of rows) counts.set(cells.length, (counts.get(cells.length) ?? 0) + 1)
  const [width = 0, count = 0] = [...counts].sort((a, b) => b[1] - a[1] || b[0] - a[0])[0] ?? []
  return { width, share: count / (rows.length || 1) }
}

const isRemark = (cells: readonly string[]) => /^(?:#|\/\/|```)/.test(cells[0] ?? '')

function detectDelimiter(
  file: TextFile,
  dialect: Omit<Dialect, 'delimiter'>,
  from: number,
  usual: string,
  headed: boolean,
): string {
  let best = { delimiter: usual, score: 0 }
  for (const delimiter of DELIMITERS) {
    const { records, failure } = sampleRecords(file, { ...dialect, delimiter }, from)
    const { width, share } = usualWidth(records)
    // Split at the wrong character, any row passes for names; but then it still holds the right one.
    const rivals = DELIMITERS.slice(0, DELIMITERS.indexOf(delimiter))
    const isHeader = ({ cells }: CsvRecord) =>
      cells.length === width && areNames(cells) && !rivals.some((rival) => cells.join('').includes(rival))
    const named = headed && records.slice(0, MAX_TITLE_RECORDS).some(isHeader)
    // One column, with a decimal comma or a comma in each phrase, has a header that does not split.
    if (width < 2 || (headed && !named && records[0]?.cells.length === 1 && !isRemark(records[0].cells))) continue
    const splitsQuotes = failure || records.some(({ cells }) => cells.some((cell) => /[\t;|,]"/.test(cell)))
    const score = share + (named ? 1 : 0) - (splitsQuotes ? 0.25 : 0)
    if (score > best.score) best = { delimiter, score }
  }
  return best.delimiter
}

/** Whether a record stands above the header: a title, export details, or names of groups of columns. */
function isPreamble(records: readonly SampleRecord[], index: number, width: number): boolean {
  const { cells, nextLine } = records[index] as SampleRecord
  const count = filled(cells).length
  if (isRemark(cells) && (count < width || cells[0]?.startsWith('```'))) return true
  const later = records.slice(index + 1, MAX_TITLE_RECORDS)
  const header = later.findIndex((record) => record.cells.length === width && areNames(record.cells))
  const names = filled(later[header]?.cells ?? []).length
  if (header < 0) return false
  if (cells[0]?.endsWith(':') && count <= 2) return true
  const dataFollows = later[header + 1]?.cells.some(isValue) ?? false
  if (width === 1) return dataFollows && (later[header]?.line ?? 0) > nextLine
  // A data frame leaves the first name out, and only that one.
  const indexed = cells.length === width && count === width - 1 && cells[0] === ''
  return count < names && !indexed && (count === 1 || dataFollows)
}

/** The number of rows that a word2vec file declares. */
function word2vecRows({ sample }: TextFile): number | undefined {
  const [, rows, dimensions, first] = WORD2VEC.exec(sample) ?? []
  const numbers = first?.trimEnd().split(' ').slice(1) ?? []
  if (numbers.length < 2 || !numbers.every(isNumber)) return undefined
  if (numbers.length === Number(dimensions)) return Number(rows)
  throw lineError(2, `the vector has ${numbers.length} dimensions, but the first line declares ${dimensions}`)
}

/** How cells are written, as far as that shows before the header is found. */
function detectDialect(
  file: TextFile,
  tabs: boolean,
  options: LoadFileOptions,
  from: number,
  spaced: boolean,
): Dialect {
  const { header, quotes = !spaced, verbatim = false } = options
  if (options.delimiter !== undefined && !/^[^"\r\n]$/.test(options.delimiter)) {
    throw new LoadError(`the delimiter must be one character other than a quote, not ${excerpt(options.delimiter)}`)
  }
  if (options.escapes && options.quotes)
    throw new LoadError('--quotes does not apply with --escapes: COPY quotes nothing')
  const converted = !verbatim && /\r|\n/.exec(file.sample)?.[0] === '\r'
  const plain = { quotes, escapes: options.escapes ?? false, padded: !verbatim && !spaced, converted }
  const headed = header === undefined || typeof header === 'number'
  const delimiter =
    options.delimiter ??
    DECLARED.exec(file.sample)?.[1] ??
    (spaced ? ' ' : detectDelimiter(file, plain, from, tabs ? '\t' : ',', headed))
  if (delimiter !== '\t' || verbatim || options.quotes || options.escapes !== undefined) return { ...plain, delimiter }
  const shown = escapesShown(file.sample)
  return { ...plain, delimiter, escapes: shown === 'yes' || (shown === 'no' ? false : undefined) }
}

/** What the way in which the header is written says of the rows below it. */
function styleOfHeader(file: TextFile, dialect: Dialect, line: number, options: LoadFileOptions) {
  const [written] = sampleRecords(file, { ...dialect, quotes: false, padded: false }, line).records
  const names = filled(written?.cells ?? [])
  const quotesAll = names.length > 0 && names.every((name) => /^\s*"|"\s*$/.test(name))
  const sparing = dialect.quotes && dialect.delimiter === '\t' && !quotesAll && options.quotes === undefined
  const padded = dialect.padded && names.some((name) => name !== name.trim())
  return { quotesAll, dialect: { ...dialect, padded, quotes: sparing ? 'needed' : dialect.quotes } satisfies Dialect }
}

export function detectLayout(file: TextFile, tabs: boolean, options: LoadFileOptions, note: Note): Layout {
  const { header: given, verbatim = false } = options
  const headed = given === undefined || typeof given === 'number'
  const declaredRows = given === undefined && (options.delimiter ?? ' ') === ' ' ? word2vecRows(file) : undefined
  const spaced =
    declaredRows !== undefined ||
    (options.delimiter === undefined &&
      (SPACED_NUMBERS.test(file.sample.slice(0, 256)) || SPACED_LINES.test(file.sample)))
  const from = typeof given === 'number' ? given : declaredRows !== undefined || DECLARED.test(file.sample) ? 2 : 1
  const dialect = detectDialect(file, tabs, options, from, spaced)
  if (dialect.escapes && !options.escapes) note("read \\N and backslashes as COPY's escapes (--no-escapes keeps them)")
  const { records, failure } = sampleRecords(file, dialect, from)
  if (records.length === 0) {
    const problem = file.complete ? 'the file has no header and no rows' : 'the first line is longer than 1 MB'
    throw failure ?? (from > 1 ? lineError(from, 'the file has no header there') : new LoadError(problem))
  }
  if (declaredRows !== undefined) return { dialect, header: undefined, body: records, firstLine: from, declaredRows }
  if (!headed) {
    const style = styleOfHeader(file, dialect, from, { ...options, quotes: true })
    return { ...style, header: undefined, body: records, firstLine: from }
  }

  const { width } = usualWidth(records)
  let index = 0
  while (given === undefined && index < records.length - 1 && isPreamble(records, index, width)) index++
  const [first, ...body] = records.slice(index) as [SampleRecord, ...SampleRecord[]]
  if (index > 0)
    note(`skipped what stands above line ${first.line}, from ${excerpt(filled(records[0]?.cells ?? []).join(' '))} on`)
  if (given === undefined && !areNames(first.cells)) {
    return { dialect, header: undefined, body: [first, ...body], firstLine: first.line }
  }
  const style = styleOfHeader(file, dialect, first.line, options)
  const [units, ...rows] = body
  const below = rows.map(({ cells }) => cells)
  if (units && !verbatim && areUnits(units.cells, below)) {
    note(`skipped line ${units.line}, which holds units`)
    return { ...style, header: first, body: rows, firstLine: units.nextLine }
  }
  return { ...style, header: first, body, firstLine: first.nextLine }
}
