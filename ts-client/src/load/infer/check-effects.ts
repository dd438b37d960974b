import { doesNotApply } from '../errors.js'
import type { LoadFileOptions } from '../options.js'
import type { Source } from '../source.js'
import type { FirstValue } from './first-value.js'

/** What has become of one input column. */
export interface Outcome {
  input: string
  name: string
  type: string
  isVector: boolean
  /** Whether the file's format or the caller says that it holds the vectors. */
  chosen: boolean
  ragged: boolean
  first: FirstValue
}

/** The end of a message about missing vectors. Rows from an iterable have no such flags. */
export function vectorAdvice(columns: readonly Outcome[], source: Source): string {
  if (!source.repeatable) return ''
  const hint = columns.map(({ input, first }) => first.hint(input)).find(Boolean)
  if (hint) return `; if ${hint} holds them, pass --vector-column '${hint}'`
  return '; name their column with --vector-column, or join several with --vector-from'
}

/** Refuses an option that had no effect on the rows, which would otherwise pass unseen. */
export function checkEffects(
  columns: readonly Outcome[],
  source: Source,
  exists: boolean,
  options: LoadFileOptions,
): void {
  const { vectorColumn, vectorType, vectorEncoding, decimal, dateOrder, types } = options
  const advice = () => vectorAdvice(columns, source)
  for (const { name, type, isVector, chosen, ragged, first } of columns) {
    const flag = chosen && vectorColumn !== undefined ? `--vector-column ${vectorColumn}` : ragged && `--ragged ${name}`
    if (!flag) continue
    if (first.value == null) {
      if (!ragged) throw doesNotApply(flag, `no row has a value there${advice()}`)
    } else if (!isVector && !type.endsWith(']')) throw doesNotApply(flag, `the column's type is ${type}`)
  }
  const vectors = columns.filter(({ isVector }) => isVector)
  if (vectorType !== undefined && !exists && vectors.length === 0) {
    throw doesNotApply('--vector-type', `found no vectors${advice()}`)
  }
  if (vectorEncoding !== undefined && !vectors.some(({ first }) => first.encoding)) {
    throw doesNotApply('--vector-encoding', `no vector column is given as bytes or base64${advice()}`)
  }
  if ((decimal ?? dateOrder) && source.strings === 'text' && !exists && !types) {
    throw doesNotApply(
      decimal ? '--decimal' : '--date-order',
      "the input's strings stay text unless --type converts them",
    )
  }
}
