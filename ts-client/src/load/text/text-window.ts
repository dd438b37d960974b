import { BadValue, type LoadError, lineError } from '../errors.js'

/** The longest record. Without a limit, one stray quote would pull the rest of the file into memory. */
const MAX_RECORD_CHARACTERS = 64 * 1024 * 1024

/** Twice the rows of a spreadsheet, which may save all its empty ones. */
export const MAX_BLANK_LINES = 2 ** 21

export function tooManyBlanks(line: number): LoadError {
  return lineError(line, 'millions of blank lines or empty cells follow; remove them')
}

export function countLineBreaks(text: string): number {
  let count = 0
  for (let at = 0; at < text.length; at++) {
    const code = text.charCodeAt(at)
    if (code === 10 || (code === 13 && text.charCodeAt(at + 1) !== 10)) count++
  }
  return count
}

/** Whether an odd number of backslashes stands before a position. */
export function isEscaped(text: string, at: number): boolean {
  let escaped = false
  for (let before = at - 1; text.charCodeAt(before) === 92; before--) escaped = !escaped
  return escaped
}

/** The part of a text that has been read and not yet parsed. */
export class TextWindow {
  text = ''
  /** Where the next record starts, and on which line. The parser advances both. */
  at = 0
  line = 1
  /** Whether `text` reaches the end of the file. */
  ended = false

  constructor(private readonly pieces: AsyncIterator<string, void> | undefined) {}

  static over(text: string, ended: boolean): TextWindow {
    return Object.assign(new TextWindow(undefined), { text, ended })
  }

  /** Drops what was parsed and at least doubles the rest, so that a long record costs linear time. */
  async extend(atLeast = 0): Promise<void> {
    let text = this.text.slice(this.at)
    if (text.length > MAX_RECORD_CHARACTERS) {
      throw lineError(this.line, 'the record is longer than 64 MB; a quote or a bracket may be left open')
    }
    if (text.length > 2 * MAX_BLANK_LINES && text.slice(-2 * MAX_BLANK_LINES).trim() === '')
      throw tooManyBlanks(this.line)
    const wanted = Math.max(2 * text.length + 1, atLeast)
    try {
      // A line break is never split between its CR and its LF.
      while (!this.ended && (text.length < wanted || text.endsWith('\r'))) {
        const piece = await this.pieces?.next()
        if (piece && !piece.done) text += piece.value
        else this.ended = true
      }
    } catch (error) {
      throw error instanceof BadValue ? lineError(this.line + countLineBreaks(text), error.message) : error
    }
    this.text = text
    this.at = 0
  }

  async close(): Promise<void> {
    await this.pieces?.return?.()
  }
}

/** Finds one character again and again, and never searches the same stretch of text twice. */
export class Finder {
  #found = -1

  constructor(
    private readonly text: string,
    private readonly character: string,
  ) {}

  /** The next position at or after `from`, or the text's length. `from` must not decrease. */
  next(from: number): number {
    if (this.#found < from) {
      const found = this.text.indexOf(this.character, from)
      this.#found = found < 0 ? this.text.length : found
    }
    return this.#found
  }
}
