import { MAX_DIMENSIONS } from '../../query/vector.js'
import { describePlace, LoadError } from '../errors.js'
import type { DecimalMark, LoadOptions } from '../options.js'
import type { ColumnProfile, Kind, Tally } from './column-profile.js'

export interface TypeContext extends Pick<LoadOptions, 'vectorType'> {
  name: string
  primaryKey: boolean
  decimal: DecimalMark | undefined
  ragged: boolean
  /** Whether the input is text that a spreadsheet may have written. */
  cells: boolean
  /** Whether some other column is named as the vector. */
  rival: boolean
  note(text: string): void
}

/** A column is of one kind with a few bad values, not text, from this share on. */
const MOSTLY = 2 / 3
const PLURALS: Partial<Record<Kind, string>> = { number: 'numbers', date: 'dates', list: 'vectors' }
/** A column of this name is for vectors even while it is empty. */
const PLAINLY_VECTOR = /(?:^|_)(?:embedding|vector)s?$/i
const DATE_NAME =
  /(?:^|_)(?:date|datum|birthday)(?:$|_)|_(?:at|on)$|^(?:day|created|updated|modified|released|published)$/i
/** In such a column 1810.04800, 3.10 and 12e3 are names. */
const LABEL_NAME = /(?:^|_)(?:id|key|code|ref|sku|doi|isbn|arxiv|version|section)$|[a-z]I[dD]$/
/** Prices have two places. Zeros beyond them are worth a note. */
const LONG_PADDING = /\.\d{3,}$/
/** The years 1954 to 2064, as a spreadsheet counts days. */
const SERIAL_DATES = [20_000, 60_000] as const

export function isVectorType(type: string): boolean {
  return /^(?:(?:\w+\.|"[^"]+"\.)?(?:vector|halfvec)(?:\(|$)|(?:real|float4) ?\[)/i.test(type)
}

export function vectorTypeOf(length: number | undefined, vectorType = 'real[]'): string {
  // An impossible length is reported with its line when the vector is read.
  const declarable = vectorType !== 'real[]' && length && length <= MAX_DIMENSIONS
  return declarable ? `${vectorType}(${length})` : vectorType
}

function listType({ lists, tallies }: ColumnProfile, { vectorType, ragged, rival }: TypeContext): string {
  if (!ragged && lists.isVector(rival)) return vectorTypeOf(lists.length, vectorType)
  return lists.empty && tallies.get('list')?.example === '"{}"' ? 'jsonb' : lists.arrayType
}

/** Whether the column's cells only look like numbers. pandas writes whole ids as 12.0 in a column with gaps. */
function holdsLabels(
  { points, numbers, commas }: ColumnProfile,
  { name, primaryKey, cells, decimal }: TypeContext,
): boolean {
  const isLabel = primaryKey || LABEL_NAME.test(name) || LABEL_NAME.test(name.toLowerCase())
  return cells && isLabel && points && !commas && decimal !== ',' && (numbers.decimals || /version$/i.test(name))
}

function typeOfKind(kind: Kind, profile: ColumnProfile, context: TypeContext): string {
  const { name, note } = context
  const example = profile.tallies.get(kind)?.example
  switch (kind) {
    case 'number': {
      if (!profile.plainValues) {
        note(`column "${name}" is text, since its numbers are written as text (${example}); --type converts them`)
        return 'text'
      }
      if (holdsLabels(profile, context)) {
        note(
          `column "${name}" is text, since as numbers its values could lose digits (${example}); --type converts them`,
        )
        return 'text'
      }
      const numbers = context.decimal === ',' ? profile.commaNumbers : profile.numbers
      if (context.cells && DATE_NAME.test(name) && numbers.within(...SERIAL_DATES)) {
        throw new LoadError(
          `${example} looks like a spreadsheet's serial number for a date; export the column as dates, or keep the numbers with --type "${name}=${numbers.type}"`,
          { place: profile.tallies.get(kind)?.place, column: name },
        )
      }
      if (numbers.type === 'double precision' && LONG_PADDING.test(numbers.padded ?? '')) {
        note(`column "${name}": read ${numbers.padded} as a number (--type ${name}=text keeps its last zeros)`)
      }
      return numbers.type
    }
    case 'date':
      if (context.cells && /version$/i.test(name)) return 'text'
      if (profile.zones && profile.localTimes)
        note(`column "${name}": times without a zone are in the session's time zone`)
      if (profile.zones) return 'timestamptz'
      return profile.times ? 'timestamp' : 'date'
    case 'boolean':
      return profile.plainValues ? 'boolean' : 'text'
    case 'list':
      return listType(profile, context)
    case 'quantity':
      note(`column "${name}" is text, since its numbers have a unit (${example})`)
      return 'text'
    case 'uuid':
      return 'uuid'
    case 'json':
      return 'jsonb'
    case 'bytes':
      return 'bytea'
    default:
      return 'text'
  }
}

/** The SQL type for a column of a new table. A few values that do not fit are an error. */
export function chooseType(profile: ColumnProfile, context: TypeContext, typedValues: boolean): string {
  const [main, ...others] = [...profile.tallies].sort(([, a], [, b]) => b.count - a.count)
  if (!main) return PLAINLY_VECTOR.test(context.name) && !context.ragged ? (context.vectorType ?? 'real[]') : 'text'
  if (others.length === 0) return typeOfKind(main[0], profile, context)

  const { tallies, lists } = profile
  const hasVectors = tallies.has('list') && !context.ragged && lists.isVector(context.rival)
  if (hasVectors && lists.namedAsVector) return listType(profile, context)
  const [kind, { count }] = main
  const structured = tallies.has('json') || tallies.has('list')
  if (structured && !(hasVectors && kind === 'list')) {
    return typedValues || (tallies.size === 2 && tallies.has('json') && tallies.has('list')) ? 'jsonb' : 'text'
  }
  const plural = PLURALS[kind]
  if (!plural || (kind === 'number' && !profile.plainValues)) return 'text'

  // Tallies are in the order of their first values.
  const stray = [...tallies].find(([other]) => other !== kind)?.[1] as Tally
  const { place } = stray
  const codes =
    kind === 'number' && ((!profile.numbers.fractions && tallies.has('code')) || holdsLabels(profile, context))
  if (codes || count < MOSTLY * profile.count) {
    context.note(`column "${context.name}" is text, since ${describePlace(place)} has ${stray.example} among ${plural}`)
    return 'text'
  }
  throw new LoadError(
    `${stray.example} does not fit a column of ${plural}; correct it, or keep the column as text with --type ${context.name}=text`,
    { place, column: context.name },
  )
}
