import { MAX_DIMENSIONS } from '../../query/vector.js'
import { excerpt, lineError, type Note } from '../errors.js'
import { MAX_COLUMNS } from '../source.js'
import { countLineBreaks, Finder, isEscaped, type TextWindow } from '../text/text-window.js'
import { unescapeCell } from './escapes.js'

export interface Dialect {
  delimiter: string
  /** `needed` is for tabs, whose writers quote little or nothing: quotes around plain words are part of them. */
  quotes: boolean | 'needed'
  /** Undefined while no backslash has shown whether they are COPY's escapes. */
  escapes: boolean | undefined
  /** Whether spaces around unquoted cells are layout, and not data. */
  padded: boolean
  /** Whether line ends were converted to CRLF or CR, inside quoted cells as well. */
  converted: boolean
}

export interface CsvRecord {
  cells: string[]
  line: number
  /** The positions of cells that are written as empty strings, and not as NULL. */
  emptyTexts?: number[]
  /** The record as it is written, if it has several lines. */
  lines?: string
}

const MAX_CELLS = MAX_DIMENSIONS + MAX_COLUMNS
const QUOTE = 34
const SPACE = 32
const UNQUOTED_VECTOR = / *[[{] *[-+.\d][-+.\deE,; ]*[\]}] */y

/**
 * Splits the records that a window holds in full. Cells are found with indexOf and never walked,
 * since a vector is most of a line and is parsed later anyway.
 */
export class CsvRecords {
  readonly #text: string
  readonly #delimiters: Finder
  readonly #feeds: Finder
  readonly #returns: Finder
  #at = 0
  #breaks = 0

  constructor(
    private readonly window: TextWindow,
    private readonly dialect: Dialect,
    private readonly note: Note = () => {},
  ) {
    this.#text = window.text
    this.#delimiters = new Finder(window.text, dialect.delimiter)
    this.#feeds = new Finder(window.text, '\n')
    this.#returns = new Finder(window.text, '\r')
  }

  /** Passes over the lines before `line`, whatever they hold. False if the window ends first. */
  skipTo(line: number): boolean {
    const { window } = this
    while (window.line < line) {
      this.#at = this.#lineEnd(window.at)
      if (this.#at === this.#text.length) return false
      this.#endLine()
    }
    return true
  }

  /** Undefined once no whole record is left. */
  next(): CsvRecord | undefined {
    const { window } = this
    const text = this.#text
    if (window.at >= text.length) return undefined
    this.#at = window.at
    this.#breaks = 0
    const record: CsvRecord = { cells: [], line: window.line }
    for (;;) {
      const start = this.#at
      const cell = this.#cell()
      if (cell === undefined || (this.#at === text.length && !window.ended)) return undefined
      if (cell === '' && (this.dialect.escapes ? this.#at === start : text[start] === '"')) {
        record.emptyTexts ??= []
        record.emptyTexts.push(record.cells.length)
      }
      if (record.cells.push(cell) > MAX_CELLS) {
        throw lineError(
          window.line,
          `the row has over ${MAX_CELLS} cells; the limits are ${MAX_COLUMNS} columns and ${MAX_DIMENSIONS} dimensions`,
        )
      }
      if (text[this.#at] !== this.dialect.delimiter) break
      this.#at++
    }
    if (this.#breaks > 0) record.lines = text.slice(window.at, this.#at)
    this.#endLine()
    return record
  }

  #endLine(): void {
    this.window.at = this.#at + (this.#text.startsWith('\r\n', this.#at) ? 2 : 1)
    this.window.line += this.#breaks + 1
  }

  #lineEnd(from: number): number {
    return Math.min(this.#feeds.next(from), this.#returns.next(from))
  }

  #cell(): string | undefined {
    const text = this.#text
    if (this.dialect.escapes) return this.#escaped()
    let first = this.#at
    while (text.charCodeAt(first) === SPACE && this.dialect.delimiter !== ' ') first++
    return this.dialect.quotes && text.charCodeAt(first) === QUOTE ? this.#quoted(first) : this.#bare(first)
  }

  #escaped(): string | undefined {
    const text = this.#text
    const start = this.#at
    const lineEnd = this.#lineEnd(start)
    let end = Math.min(this.#delimiters.next(start), lineEnd)
    while (end < lineEnd && isEscaped(text, end)) end = Math.min(this.#delimiters.next(end + 1), lineEnd)
    if (end === text.length && !this.window.ended) return undefined
    this.#at = end
    const cell = text.slice(start, end)
    return cell.includes('\\') ? unescapeCell(cell, this.dialect.delimiter, this.window.line) : cell
  }

  #bare(first: number): string {
    const text = this.#text
    const start = this.#at
    const lineEnd = this.#lineEnd(start)
    let end = Math.min(this.#delimiters.next(start), lineEnd)
    // A vector that was written without quotes runs to its bracket.
    if ((text[first] === '[' || text[first] === '{') && text[end - 1] !== ']' && text[end - 1] !== '}') {
      UNQUOTED_VECTOR.lastIndex = start
      const close = UNQUOTED_VECTOR.test(text) ? UNQUOTED_VECTOR.lastIndex : -1
      if (close > end && (close === lineEnd || text[close] === this.dialect.delimiter)) end = close
    }
    this.#at = end
    const cell = text.slice(start, end)
    return this.dialect.padded ? cell.trim() : cell
  }

  #quoted(open: number): string | undefined {
    const text = this.#text
    const { delimiter, quotes, converted } = this.dialect
    const line = this.window.line + this.#breaks
    let close = text.indexOf('"', open + 1)
    let doubled = false
    for (; close >= 0 && text.charCodeAt(close + 1) === QUOTE; close = text.indexOf('"', close + 2)) doubled = true
    if (close < 0) {
      if (!this.window.ended) return undefined
      throw lineError(
        line,
        'a quote is never closed; close it, or pass --no-quotes if the file does not quote its cells',
      )
    }
    let end = close + 1
    while (text.charCodeAt(end) === SPACE && delimiter !== ' ') end++
    let cell = text.slice(open + 1, close)
    const multiline = this.#lineEnd(open) < close
    if (end < text.length && text[end] !== delimiter && text[end] !== '\n' && text[end] !== '\r') {
      // Most programs that write tabs quote nothing, so this is a cell that starts with a quotation.
      if (delimiter === '\t' && !multiline && !cell.includes('\t') && !cell.endsWith('\\')) return this.#bare(open)
      throw lineError(
        line,
        `text follows the quote that closes ${excerpt(cell)}; write a quote inside a cell as "", or pass --no-quotes`,
      )
    }
    if (quotes === 'needed' && /\p{L}{2}/u.test(cell) && !/^\s|["\t\r\n]|\s$/.test(cell)) {
      // Excel also quotes a cell for its commas.
      if (!/[,;]/.test(cell)) {
        this.note('kept the quotes around words that need none (--quotes drops them)')
        return this.#bare(open)
      }
      this.note('dropped the quotes around cells with commas (--no-quotes keeps them)')
    }
    this.#at = end
    if (multiline) {
      this.#breaks += countLineBreaks(cell)
      if (converted && cell.includes('\r')) {
        this.note('read line breaks inside cells as LF (--verbatim keeps them)')
        cell = cell.replace(/\r\n?/g, '\n')
      }
    }
    return doubled ? cell.replaceAll('""', '"') : cell
  }
}
