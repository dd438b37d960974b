import { excerpt, lineError } from '../errors.js'
import { countLineBreaks, Finder, type TextWindow } from '../text/text-window.js'

export interface Dialect {
  delimiter: string
  quotes: boolean
  /** Keep the spaces around unquoted cells, and CRLF inside quoted ones. */
  verbatim: boolean
}

export interface CsvRecord {
  cells: string[]
  line: number
}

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
      const cell = this.#cell()
      if (cell === undefined || (this.#at === text.length && !window.ended)) return undefined
      record.cells.push(cell)
      if (text[this.#at] !== this.dialect.delimiter) break
      this.#at++
    }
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
    let first = this.#at
    while (text.charCodeAt(first) === SPACE && this.dialect.delimiter !== ' ') first++
    return this.dialect.quotes && text.charCodeAt(first) === QUOTE ? this.#quoted(first) : this.#bare(first)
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
    return this.dialect.verbatim ? cell : cell.trim()
  }

  #quoted(open: number): string | undefined {
    const text = this.#text
    const { delimiter, verbatim } = this.dialect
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
    this.#at = end
    if (multiline) {
      this.#breaks += countLineBreaks(cell)
      if (!verbatim) cell = cell.replace(/\r\n?/g, '\n')
    }
    return doubled ? cell.replaceAll('""', '"') : cell
  }
}
