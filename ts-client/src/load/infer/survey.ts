import type { Spelling } from '../copy/codec.js'
import { isTextType } from '../copy/codecs.js'
import { LoadError } from '../errors.js'
import type { LoadOptions } from '../options.js'
import type { Batch, Source, SourceColumn } from '../source.js'
import type { Table } from '../table/catalog.js'
import { findName } from '../table/names.js'
import { chooseType } from './choose-type.js'
import { ColumnProfile } from './column-profile.js'
import { checkNamedColumns, matchColumn } from './match-columns.js'

/** Where one input column goes and how it is read. Plain data, so that plans can be compared. */
export interface ColumnPlan {
  position: number
  name: string
  type: string
  spelling: Spelling
  ragged: boolean
  rowNumber: boolean
  primaryKey: boolean
}

interface Entry extends Omit<ColumnPlan, 'type' | 'spelling'> {
  /** Set when the table, the caller or the format decides. */
  type: string | undefined
  profile: ColumnProfile
  /** False when nothing about the values could change the plan. */
  watched: boolean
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
    private readonly options: LoadOptions,
  ) {}

  observe({ rows, places }: Batch): void {
    this.#matchNewColumns()
    this.rows += rows.length
    for (const { position, profile, watched } of this.#entries) {
      if (!watched) continue
      for (let i = 0; i < rows.length; i++) profile.observe(rows[i]?.[position], places[i] as number)
    }
  }

  plan(): ColumnPlan[] {
    this.#matchNewColumns()
    if (this.#entries.length === 0) throw new LoadError('the input has no columns to load')
    this.notes = this.#leftOut.map((name) => `left out ${name}, which has no name in the header`)
    const plain = this.#entries.map(({ profile }) => profile).filter(({ tallies }) => tallies.size === 1)
    return this.#entries.map((entry) => this.#planColumn(entry, plain))
  }

  /** Call when every row has been seen, since a record may bring a new column until then. */
  checkOptions(): void {
    this.#matchNewColumns()
    const inputs = this.source.columns.map(({ name }) => name)
    checkNamedColumns(
      inputs,
      this.#entries.map(({ name }) => name),
      this.options,
    )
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
    const { types = {}, primaryKey, ragged: raggedNames = [] } = this.options
    const target = this.existing?.columns.find((candidate) => candidate.name === name)
    const typed = findName(Object.keys(types), name)
    const rowNumber = column.role === 'row-number'
    const given = target?.declared ?? (typed === undefined ? undefined : types[typed])
    const type = given ?? column.type ?? (rowNumber ? 'integer' : undefined)
    const ragged = findName(raggedNames, name) !== undefined
    const isText = target ? isTextType(target.type) : type === 'text'
    // Strings bound for a known type are looked at only to learn how they are spelled.
    const strings = type === undefined ? this.source.strings : 'cells'
    return {
      position: this.#matched,
      name,
      type,
      ragged,
      rowNumber,
      primaryKey: primaryKey !== undefined && findName([name], primaryKey) !== undefined,
      profile: new ColumnProfile(column.role === 'vector' ? 'embedding' : name, strings, ragged),
      watched: !rowNumber && !isText && !target?.vector && !/^(?:vector|halfvec|real\[\])/.test(type ?? ''),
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

  #planColumn({ profile, watched: _, ...entry }: Entry, plain: readonly ColumnProfile[]): ColumnPlan {
    const { name, ragged } = entry
    const { unit, strings } = this.source
    const note = (text: string) => void this.notes.push(text)
    const spelling = this.#spelling(profile, plain)
    const rival = this.#entries.some(
      (other) =>
        other.profile !== profile &&
        other.profile.lists.namedAsVector &&
        (other.profile.lists.numeric || !other.watched),
    )
    const context = {
      name,
      unit,
      ragged,
      rival,
      note,
      cells: strings === 'cells',
      decimal: spelling.decimal,
      vectorType: this.options.vectorType,
    }
    const type = entry.type ?? chooseType(profile, context, strings === 'json')
    if (type === 'text') return { ...entry, type, spelling: { decimal: '.', dateOrder: 'dmy', localTimes: false } }

    if (spelling.decimal === ',' && !this.options.decimal) note(`column "${name}": read with a decimal comma`)
    if (spelling.currency) note(`column "${name}": read amounts in ${spelling.currency} as plain numbers`)
    if (profile.orders.ambiguous && !this.options.dateOrder) {
      note(
        `column "${name}": read with the ${spelling.dateOrder === 'mdy' ? 'month' : 'day'} first, as other dates show`,
      )
    }
    if (profile.marker) {
      const { example, place } = profile.marker
      const kept = /nan/i.test(example) && /^(?:double|real|numeric|float)/.test(type)
      const reading = kept ? 'NaN, which PostgreSQL sorts above every number' : 'NULL'
      note(`column "${name}": read ${example} as ${reading}, first on ${unit} ${place}`)
    }
    return { ...entry, type, spelling }
  }
}
