import type { Spelling } from '../copy/codec.js'
import { isTextType } from '../copy/codecs.js'
import { BadValue, describePlace, doesNotApply, LoadError, type Note } from '../errors.js'
import type { LoadFileOptions, VectorEncoding } from '../options.js'
import { type Batch, placeOf, type Source, type SourceColumn } from '../source.js'
import type { Table } from '../table/catalog.js'
import { findName } from '../table/names.js'
import { checkVectorSize } from '../values/vectors.js'
import { checkEffects, type Outcome, vectorAdvice } from './check-effects.js'
import { chooseType, isVectorType, vectorTypeOf } from './choose-type.js'
import { ColumnProfile } from './column-profile.js'
import { FirstValue } from './first-value.js'
import { checkNamedColumns, matchColumn } from './match-columns.js'

/** Where one input column goes and how it is read. Plain data, so that plans can be compared. */
export interface ColumnPlan {
  position: number
  name: string
  type: string
  spelling: Spelling
  ragged: boolean
  encoding: VectorEncoding | undefined
  rowNumber: boolean
  primaryKey: boolean
}

interface Entry extends Omit<ColumnPlan, 'type' | 'spelling' | 'encoding'> {
  /** Set when the table, the caller or the format decides. */
  type: string | undefined
  profile: ColumnProfile
  /** False when nothing about the values could change the plan. */
  watched: boolean
  /** Whether the file's format or the caller says that this column holds the vectors. */
  chosen: boolean
  /** Whether its values can only be vectors: it is chosen, or its type is given. */
  vector: boolean
  /** The column's name in the input. */
  input: string
  first: FirstValue
}

/** Watches the rows go by, and says at any time how to load those seen so far. */
export class Survey {
  /** What the latest plan decided on its own. */
  notes: string[] = []
  rows = 0
  readonly #entries: Entry[] = []
  readonly #leftOut: string[] = []
  #matched = 0

  constructor(
    private readonly source: Source,
    private readonly existing: Table | undefined,
    private readonly options: LoadFileOptions,
  ) {}

  observe(batch: Batch): void {
    this.#matchNewColumns()
    const { rows } = batch
    this.rows += rows.length
    let row = 0
    const place = () => placeOf(this.source, batch, row)
    for (const { name, position, profile, watched, vector, first } of this.#entries) {
      try {
        for (row = 0; row < rows.length && (watched || vector || first.value == null); row++) {
          const value = rows[row]?.[position]
          if (first.value == null) first.observe(value)
          if (vector) checkVectorSize(value)
          else if (watched) profile.observe(value, place)
        }
      } catch (error) {
        throw error instanceof BadValue ? new LoadError(error.message, { place: place(), column: name }) : error
      }
    }
  }

  plan(): ColumnPlan[] {
    this.#matchNewColumns()
    if (this.#entries.length === 0) throw new LoadError('the input has no columns to load')
    this.notes = this.#leftOut.map((name) => `left out ${name}, which has no name in the header`)
    const plain = this.#entries.map(({ profile }) => profile).filter(({ tallies }) => tallies.size === 1)
    const plan = this.#entries.map((entry) => this.#planColumn(entry, plain))
    const outcomes = this.#outcomes(plan)
    if (this.rows > 0 && !outcomes.some(({ isVector, first }) => isVector && first.value != null)) {
      this.notes.push(`found no vectors${vectorAdvice(outcomes, this.source)}`)
    }
    return plan
  }

  /** Call once every column is known. */
  checkNames(): void {
    this.#matchNewColumns()
    const inputs = this.source.columns.map(({ name }) => name)
    checkNamedColumns(
      inputs,
      this.#entries.map(({ name }) => name),
      this.options,
    )
    const { vectorColumn } = this.options
    if (vectorColumn !== undefined && inputs.length > 0 && !this.#entries.some(({ chosen }) => chosen)) {
      throw doesNotApply(`--vector-column ${vectorColumn}`, `the columns are ${inputs.join(', ')}`)
    }
  }

  /** Call when every row has been seen. */
  checkOptions(): void {
    this.checkNames()
    if (this.rows > 0) checkEffects(this.#outcomes(this.plan()), this.source, this.existing !== undefined, this.options)
  }

  #outcomes(plan: readonly ColumnPlan[]): Outcome[] {
    return this.#entries.map((entry, at) => {
      const { type } = plan[at] as ColumnPlan
      return { ...entry, type, isVector: entry.vector || isVectorType(type) }
    })
  }

  #matchNewColumns(): void {
    for (; this.#matched < this.source.columns.length; this.#matched++) {
      const column = this.source.columns[this.#matched] as SourceColumn
      const name = matchColumn(column, this.#matched, this.existing, this.options)
      if (name !== undefined) this.#entries.push(this.#entry(column, name))
      else if (column.role === 'unnamed') this.#leftOut.push(column.name)
    }
  }

  #entry(column: SourceColumn, name: string): Entry {
    if (this.#entries.some((entry) => entry.name === name)) {
      throw new LoadError(`two columns of the input would fill "${name}"; rename or ignore one`)
    }
    const { types = {}, primaryKey, ragged: raggedNames = [], vectorColumn, vectorEncoding } = this.options
    const target = this.existing?.columns.find((candidate) => candidate.name === name)
    const typed = findName(Object.keys(types), name)
    const rowNumber = column.role === 'row-number'
    const given = target?.declared ?? (typed === undefined ? undefined : types[typed])
    const ragged = findName(raggedNames, name) !== undefined
    const named = vectorColumn !== undefined && [column.name, name].some((one) => findName([one], vectorColumn))
    const chosen = column.role === 'vector' || named
    const type = given ?? (chosen ? undefined : column.type) ?? (rowNumber ? 'integer' : undefined)
    const vector = !ragged && (type === undefined ? chosen : target?.vector !== undefined || isVectorType(type))
    const isText = target ? isTextType(target.type) : type === 'text'
    // Strings bound for a known type are looked at only to learn how they are spelled.
    const strings = type === undefined ? this.source.strings : 'cells'
    return {
      position: this.#matched,
      name,
      type,
      ragged,
      rowNumber,
      chosen,
      vector,
      input: column.name,
      first: new FirstValue(vectorEncoding),
      primaryKey: primaryKey !== undefined && findName([name], primaryKey) !== undefined,
      profile: new ColumnProfile(name, strings, ragged),
      watched: !rowNumber && !isText && !vector && !target?.vector && !/^(?:bytea|jsonb?)$/.test(type ?? ''),
    }
  }

  /** `plain` holds the columns of one kind, whose habits settle what this one leaves open. */
  #spelling(profile: ColumnProfile, plain: readonly ColumnProfile[]): Spelling {
    const grouped = profile.tallies.has('number') && profile.commas
    const usual = grouped || this.source.pointMayGroup ? undefined : '.'
    return {
      decimal: this.options.decimal ?? profile.marks.resolve(() => plain.map(({ marks }) => marks), usual),
      dateOrder: this.options.dateOrder ?? profile.orders.resolve(() => plain.map(({ orders }) => orders)),
      currency: profile.currency,
      localTimes: profile.localTimes || profile.tallies.has('list'),
    }
  }

  #planColumn(entry: Entry, plain: readonly ColumnProfile[]): ColumnPlan {
    const { position, name, ragged, rowNumber, primaryKey, profile, first } = entry
    const { strings } = this.source
    const { vectorType } = this.options
    const note: Note = (text) => void this.notes.push(text)
    const spelling = this.#spelling(profile, plain)
    const rival = this.#entries.some(
      (other) =>
        other !== entry &&
        (other.chosen || (other.profile.lists.namedAsVector && (other.profile.lists.numeric || other.vector))),
    )
    const context = {
      name,
      primaryKey,
      ragged,
      rival,
      note,
      cells: strings === 'cells',
      decimal: spelling.decimal,
      vectorType,
    }
    const type =
      entry.type ??
      (entry.vector ? vectorTypeOf(first.vector.length, vectorType) : chooseType(profile, context, strings === 'json'))
    const isVector = entry.vector || isVectorType(type)
    const encoding = isVector ? first.encoding : undefined
    const column = { position, name, type, ragged, encoding, rowNumber, primaryKey }
    if (type === 'text') return { ...column, spelling: { decimal: '.', dateOrder: 'dmy', localTimes: false } }

    if (spelling.decimal === ',' && !this.options.decimal) note(`column "${name}": read with a decimal comma`)
    if (spelling.currency) note(`column "${name}": read amounts in ${spelling.currency} as plain numbers`)
    if (profile.orders.ambiguous && !this.options.dateOrder) {
      note(
        `column "${name}": read with the ${spelling.dateOrder === 'mdy' ? 'month' : 'day'} first, as other dates show`,
      )
    }
    if (profile.shortYears) note(`column "${name}": read years of two digits as 1969 to 2068`)
    if (profile.nanoseconds) note(`column "${name}": rounded times to microseconds (--type ${name}=text keeps them)`)
    if (profile.zones && /^timestamp(?:\(\d\))?(?: without time zone)?$/.test(type)) {
      note(`column "${name}" has no time zone, so those in the input were dropped`)
    }
    if (encoding && !this.options.vectorEncoding) {
      note(
        `column "${name}": read the bytes as ${first.vector.length} float32 numbers (--vector-encoding names another type)`,
      )
    } else if (isVector && !entry.type && first.rounded !== undefined) {
      note(
        `column "${name}": rounded the vectors to about 7 digits (--ragged ${name} keeps them all, in a plain array)`,
      )
    }
    if (profile.marker) {
      const { example, place } = profile.marker
      const kept = /nan/i.test(example) && /^(?:double|real|numeric|float)/.test(type)
      const reading = kept ? 'NaN, which PostgreSQL sorts above every number' : 'NULL'
      note(`column "${name}": read ${example} as ${reading}, first on ${describePlace(place)}`)
    }
    return { ...column, spelling }
  }
}
