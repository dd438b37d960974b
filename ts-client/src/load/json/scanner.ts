import { BadValue, excerpt } from '../errors.js'
import { JsonText } from '../source.js'
import { isEscaped } from '../text/text-window.js'

/** Thrown where the text ends too early. The caller reads on, and scans the same record again. */
export const OUT_OF_TEXT = Symbol('out of text')

const COMMENT = /\/\/[^\r\n]*|#[^\r\n]*|```[^\r\n]*|\/\*[\s\S]*?(?:\*\/|$)/y
const WORD = /[^\s,:\]}"]*/y
const NUMBER = /^-?(?:0|[1-9]\d*)(?:\.\d+)?(?:[eE][-+]?\d+)?$/
const UNSTRUCTURED = /[^"[\]{}]*/y
/** With the words that Python's json module writes for what JSON cannot say. */
const WORDS = new Map<string, unknown>([
  ['true', true],
  ['false', false],
  ['null', null],
  ['NaN', Number.NaN],
  ['Infinity', Number.POSITIVE_INFINITY],
  ['-Infinity', Number.NEGATIVE_INFINITY],
])

/**
 * Reads the tokens of JSON. Unlike JSON.parse it keeps every digit of a number, and leaves arrays
 * and objects as text for the column's codec to check.
 */
export class JsonScanner {
  constructor(
    readonly text: string,
    public at: number,
    private readonly ended: boolean,
  ) {}

  /** The next character that is neither space nor comment; '' at the end of the file. */
  peek(): string {
    const { text } = this
    for (;;) {
      const code = text.charCodeAt(this.at)
      // A byte-order mark is left wherever files were joined.
      if (code === 32 || code === 10 || code === 13 || code === 9 || code === 0xfeff) this.at++
      else if (this.at + 3 > text.length && !this.ended) throw OUT_OF_TEXT
      else if ((code === 47 || code === 35 || code === 96) && this.#matches(COMMENT)) this.at = COMMENT.lastIndex
      else return text[this.at] ?? ''
    }
  }

  take(character: string): boolean {
    const found = this.peek() === character
    if (found) this.at++
    return found
  }

  unexpected(wanted: string): BadValue {
    if (this.peek() === '') return new BadValue(`the file ends where ${wanted} should follow; it may be cut short`)
    const found = /.*/.exec(this.text.slice(this.at, this.at + 24))?.[0] ?? ''
    return new BadValue(`expected ${wanted}, not ${excerpt(found)}`)
  }

  /** Reads `"key":`. */
  key(): string {
    if (this.peek() !== '"') throw this.unexpected('a key in double quotes')
    const key = this.#string()
    if (!this.take(':')) throw this.unexpected('a colon')
    return key
  }

  /** Moves past the comma after an item, which the last one may have as well. */
  endItem(closer: string): void {
    if (!this.take(',') && this.peek() !== closer) throw this.unexpected(`a comma or "${closer}"`)
  }

  value(): unknown {
    const first = this.peek()
    if (first === '"') return this.#string()
    const start = this.at
    if (first === '[' || first === '{') {
      this.#skipNested()
      return new JsonText(this.text.slice(start, this.at))
    }
    this.#matches(WORD)
    if (WORD.lastIndex === this.text.length && !this.ended) throw OUT_OF_TEXT
    const word = this.text.slice(start, WORD.lastIndex)
    const value = NUMBER.test(word) ? new JsonText(word) : WORDS.get(word)
    if (value === undefined) throw this.unexpected('a JSON value')
    this.at += word.length
    return value
  }

  #matches(pattern: RegExp): boolean {
    pattern.lastIndex = this.at
    return pattern.test(this.text)
  }

  #cutShort(what: string): unknown {
    return this.ended ? new BadValue(`${what} is never closed; the record may be cut short`) : OUT_OF_TEXT
  }

  #skipString(): void {
    const { text } = this
    do {
      this.at = text.indexOf('"', this.at + 1)
      if (this.at < 0) throw this.#cutShort('a string')
    } while (isEscaped(text, this.at))
    this.at++
  }

  #string(): string {
    const start = this.at
    this.#skipString()
    const body = this.text.slice(start + 1, this.at - 1)
    if (!/[\\\r\n]/.test(body)) return body
    try {
      return JSON.parse(this.text.slice(start, this.at))
    } catch {
      const problem = /[\r\n]/.test(body) ? 'is not closed on its line' : 'has a backslash that starts no JSON escape'
      throw new BadValue(`the string ${excerpt(body)} ${problem}`)
    }
  }

  #skipNested(): void {
    // A vector is most of a record, and indexOf finds its end far faster than a pattern does.
    const close = this.text[this.at] === '[' ? this.text.indexOf(']', this.at) : -1
    const inside = close < 0 ? '' : this.text.slice(this.at + 1, close)
    if (inside && !inside.includes('"') && !inside.includes('[') && !inside.includes('{')) {
      this.at = close + 1
      return
    }
    const closers: string[] = []
    do {
      this.#matches(UNSTRUCTURED)
      this.at = UNSTRUCTURED.lastIndex
      const character = this.text[this.at]
      if (character === undefined) throw this.#cutShort('a bracket')
      if (character === '"') {
        this.#skipString()
        continue
      }
      if (character === '[' || character === '{') closers.push(character === '[' ? ']' : '}')
      else if (character !== closers.at(-1)) throw this.unexpected(`"${closers.at(-1)}"`)
      else closers.pop()
      this.at++
    } while (closers.length > 0)
  }
}
