import { AcornError } from '../error.js'

/** Where a value came from: a line of a text file, or the nth row (from 1) of anything else. */
export interface Place {
  unit: 'line' | 'row'
  number: number
}

interface LoadErrorDetails {
  place?: Place | undefined
  column?: string | undefined
  cause?: unknown
}

/** The input cannot be loaded as it is. The table is left as it was. */
export class LoadError extends AcornError {
  override readonly name = 'LoadError'
  /** The line of a text file, or the row (from 1) of any other input. */
  readonly line: number | undefined
  readonly column: string | undefined

  constructor(problem: string, { place, column, cause }: LoadErrorDetails = {}) {
    const parts = [place && `${place.unit} ${place.number}`, column && `column "${column}"`]
    const prefix = parts.filter(Boolean).join(', ')
    super(prefix ? `${prefix}: ${problem}` : problem, cause === undefined ? {} : { cause })
    this.line = place?.number
    this.column = column
  }
}

/** Raised by code that sees one value; whoever knows its place turns it into a LoadError. */
export class BadValue extends Error {}

/** A value with two readings. Rows further on may still settle it. */
export class AmbiguousValue extends BadValue {}

export function lineError(number: number, problem: string): LoadError {
  return new LoadError(problem, { place: { unit: 'line', number } })
}

export function rowError(number: number, problem: string): LoadError {
  return new LoadError(problem, { place: { unit: 'row', number } })
}

/** Quotes input for a message: short, on one line, with control characters escaped. */
export function excerpt(text: string): string {
  return JSON.stringify(text.length > 48 ? `${text.slice(0, 45)}...` : text)
}
