import { AcornError, errorMessage } from '../error.js'

/** Where a value came from: a line of a text file, or the nth row (from 1) of anything else. */
export interface Place {
  unit: 'line' | 'row'
  number: number
  /** Set in a load of several files. */
  file?: string | undefined
}

export type Note = (text: string) => void

export function describePlace({ unit, number, file }: Place): string {
  return `${unit} ${number}${file === undefined ? '' : ` of ${file}`}`
}

interface LoadErrorDetails {
  place?: Place | undefined
  file?: string | undefined
  column?: string | undefined
  cause?: unknown
}

/** The input cannot be loaded as it is. The table is left as it was. */
export class LoadError extends AcornError {
  override readonly name = 'LoadError'
  /** The line of a text file, or the row (from 1) of any other input. */
  readonly line: number | undefined
  readonly column: string | undefined
  /** In a load of several files, the one at fault. */
  readonly file: string | undefined

  constructor(problem: string, { place, file = place?.file, column, cause }: LoadErrorDetails = {}) {
    const parts = [file, place && `${place.unit} ${place.number}`, column && `column "${column}"`]
    const prefix = parts.filter(Boolean).join(', ')
    super(prefix ? `${prefix}: ${problem}` : problem, cause === undefined ? {} : { cause })
    this.file = file
    this.line = place?.number
    this.column = column
  }

  /** The same error, from a reader that did not know which of several files it had. */
  inFile(file: string): LoadError {
    const separator = this.line === undefined && this.column === undefined ? ':' : ','
    return Object.assign(new LoadError(`${file}${separator} ${this.message}`, { cause: this.cause }), {
      file,
      line: this.line,
      column: this.column,
    })
  }
}

/** Raised by code that sees one value; whoever knows its place turns it into a LoadError. */
export class BadValue extends Error {}

/** A vector or list past the limit. It is refused at once, whatever its column proves to be. */
export class OverlongValue extends BadValue {}

/** A value with two readings. Rows further on may still settle it. */
export class AmbiguousValue extends BadValue {}

export function lineError(number: number, problem: string): LoadError {
  return new LoadError(problem, { place: { unit: 'line', number } })
}

export function rowError(number: number, problem: string): LoadError {
  return new LoadError(problem, { place: { unit: 'row', number } })
}

export function doesNotApply(flag: string, reason: string): LoadError {
  return new LoadError(`${flag} does not apply: ${reason}`)
}

export function unreadable(format: string, cause: unknown, place?: Place): LoadError {
  if (cause instanceof LoadError) return cause
  if (cause instanceof BadValue) return new LoadError(cause.message, { place })
  const problem = `the file cannot be read as ${format}, and may be damaged or cut short: ${errorMessage(cause)}`
  return new LoadError(problem, { place, cause })
}

/** Quotes input for a message: short, on one line, with control characters escaped. */
export function excerpt(text: string): string {
  return JSON.stringify(text.length > 48 ? `${text.slice(0, 45)}...` : text)
}
