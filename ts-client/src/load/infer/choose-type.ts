import { MAX_DIMENSIONS } from '../../query/vector.js'
import { LoadError, type Place } from '../errors.js'
import type { DecimalMark, LoadOptions } from '../options.js'
import type { ColumnProfile, Kind, Tally } from './column-profile.js'

export interface TypeContext extends Pick<LoadOptions, 'vectorType'> {
  name: string
  unit: Place['unit']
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
/** The years 1954 to 2064, as a spreadsheet counts days. */
const SERIAL_DATES = [20_000, 60_000] as const

function listType({ lists }: ColumnProfile, { vectorType = 'real[]', ragged, rival }: TypeContext): string {
  if (ragged || !lists.isVector(rival)) return lists.arrayType
  // An impossible length is reported with its line when the vector is read.
  const declarable = vectorType !== 'real[]' && lists.length && lists.length <= MAX_DIMENSIONS
  return declarable ? `${vectorType}(${lists.length})` : vectorType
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
      const numbers = context.decimal === ',' ? profile.commaNumbers : profile.numbers
      if (context.cells && DATE_NAME.test(name) && numbers.within(...SERIAL_DATES)) {
        throw new LoadError(
          `${example} looks like a spreadsheet's serial number for a date; export the column as dates, or keep the numbers with --type "${name}=${numbers.type}"`,
          { place: { unit: context.unit, number: profile.tallies.get(kind)?.place ?? 1 }, column: name },
        )
      }
      return numbers.type
    }
    case 'date':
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

  const stray = others.map(([, tally]) => tally).reduce((a: Tally, b) => (b.place < a.place ? b : a))
  const place = { unit: context.unit, number: stray.place }
  const codes = kind === 'number' && !profile.numbers.fractions && tallies.has('code')
  if (codes || count < MOSTLY * profile.count) {
    context.note(
      `column "${context.name}" is text, since ${place.unit} ${place.number} has ${stray.example} among ${plural}`,
    )
    return 'text'
  }
  throw new LoadError(
    `${stray.example} does not fit a column of ${plural}; correct it, or keep the column as text with --type ${context.name}=text`,
    { place, column: context.name },
  )
}
