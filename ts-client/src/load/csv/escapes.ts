// COPY's text format, which psql and pg_dump write: tabs, no quotes, \N for NULL, and backslash escapes.
import { excerpt, type LoadError, lineError } from '../errors.js'

const ESCAPES: Record<string, string> = { b: '\b', f: '\f', n: '\n', r: '\r', t: '\t', v: '\v', '\\': '\\' }
const NULL_CELL = /(?<=^|\t)\\N(?=\t|$)/gm
/** A cell in quotes that holds a doubled quote is a CSV writer's work. */
const CSV_QUOTING = /(?:^|\t)"[^"\t\r\n]*""/m

/** What the backslashes in tab-separated text show: that COPY wrote it, that it did not, or that it may have. */
export function escapesShown(text: string): 'yes' | 'no' | 'perhaps' | undefined {
  if (!text.includes('\\')) return undefined
  const rest = text.replace(NULL_CELL, '')
  // The text may be cut after a backslash, and \. ends a dump.
  const foreign = rest
    .replace(/\\[bfnrtv\\]|^\\\.$/gm, '')
    .slice(0, -1)
    .includes('\\')
  if (foreign) return 'no'
  if (rest.length < text.length) return 'yes'
  return CSV_QUOTING.test(text) ? 'no' : 'perhaps'
}

export function unclearEscapes(line: number, cell: string): LoadError {
  return lineError(
    line,
    `the backslash in ${excerpt(cell)} may be an escape, as psql and COPY write them; choose with --escapes or --no-escapes`,
  )
}

/** NULL gives the empty cell. */
export function unescapeCell(cell: string, delimiter: string, line: number): string {
  if (cell === '\\N' || cell === '\\.') return ''
  return cell.replace(/\\(.?)/gs, (written, letter: string) => {
    const character = letter === delimiter ? letter : ESCAPES[letter]
    if (character !== undefined) return character
    throw lineError(line, `${written} in ${excerpt(cell)} is no escape of COPY; pass --no-escapes to keep backslashes`)
  })
}
