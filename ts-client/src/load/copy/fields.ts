import type { ColumnPlan } from '../infer/survey.js'
import { EMPTY_TEXT, type Source } from '../source.js'
import type { Table, TableColumn } from '../table/catalog.js'
import { isMissing } from '../values/scalars.js'
import type { Codec } from './codec.js'
import { codecFor, isTextType } from './codecs.js'
import { vectorCodec } from './vector-codecs.js'

/** One input column on its way into one table column. */
export interface Field {
  column: TableColumn
  codec: Codec
  /** The row's value, or null. `ordinal` counts the rows before it. */
  pick(row: unknown[], ordinal: number): unknown
}

function nullTest(column: TableColumn, source: Source): (text: string) => boolean {
  if (isTextType(column.type)) {
    return (text) => text === '' && source.strings === 'cells' && !column.notNull
  }
  if (column.type.name.startsWith('json') && source.strings === 'json') return () => false
  const holdsNaN = ['float4', 'float8', 'numeric'].includes(column.type.name)
  return (text) => isMissing(text) && !(holdsNaN && /nan/i.test(text))
}

export function makeField(plan: ColumnPlan, table: Table, source: Source): Field {
  const column = table.columns.find(({ name }) => name === plan.name)
  if (!column) throw new Error(`column "${plan.name}" is missing from ${table.sql}`)
  const { strings, composeAccents } = source
  const plainList = column.vector === 'real[]' && plan.ragged
  const codec =
    column.vector && !plainList
      ? vectorCodec(column.vector, column, plan)
      : codecFor(column.type, { ...plan.spelling, strings, composeAccents, sessionIsUtc: table.sessionIsUtc })
  if (plan.rowNumber) return { column, codec, pick: (_, ordinal) => table.nextId + ordinal }

  const isNull = nullTest(column, source)
  const { position } = plan
  return {
    column,
    codec,
    pick(row) {
      const value = row[position] ?? null
      if (value === EMPTY_TEXT) return isTextType(column.type) ? '' : null
      return typeof value === 'string' && isNull(value) ? null : value
    },
  }
}
