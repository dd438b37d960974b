import { LoadError } from '../errors.js'
import type { LoadFileOptions, LoadOptions } from '../options.js'
import type { SourceColumn } from '../source.js'
import type { Table } from '../table/catalog.js'
import { findName } from '../table/names.js'

const INTEGER_TYPES = ['int2', 'int4', 'int8']

function inTable(
  column: SourceColumn,
  position: number,
  name: string,
  table: Table,
  options: LoadFileOptions,
): string | undefined {
  const names = table.columns.map((candidate) => candidate.name)
  const found = findName(names, name)
  if (column.role === 'row-number') {
    const id = table.columns.find((candidate) => candidate.name === found)
    return id && !id.hasDefault && INTEGER_TYPES.includes(id.type.name) ? found : undefined
  }
  if (found !== undefined || column.role === 'unnamed') return found
  if (column.role === 'positional' && name === column.name && position < names.length) return names[position]
  const vectors = table.columns.filter(({ vector }) => vector)
  const chosen = name !== column.name || (name === options.vectorColumn && name !== 'embedding')
  if (column.role === 'vector' && !chosen && vectors.length === 1) return vectors[0]?.name
  const remedy =
    column.role === 'vector'
      ? `choose one with --rename ${column.name}=COLUMN or --vector-column`
      : `use --rename ${name}=COLUMN or --ignore ${name}`
  throw new LoadError(`table ${table.sql} has no column "${name}", only ${names.join(', ')}; ${remedy}`)
}

/** The table column that an input column fills, or undefined if it is left out. */
export function matchColumn(
  column: SourceColumn,
  position: number,
  table: Table | undefined,
  options: LoadOptions,
): string | undefined {
  if (findName(options.ignore ?? [], column.name) !== undefined) return undefined
  const renamed = findName(Object.keys(options.rename ?? {}), column.name)
  const name = (renamed === undefined ? undefined : options.rename?.[renamed]) ?? column.name
  return table ? inTable(column, position, name, table, options) : name
}

/** An option that names no column is a typing mistake, which would otherwise pass unseen. */
export function checkNamedColumns(inputs: readonly string[], outputs: readonly string[], options: LoadOptions): void {
  const { rename = {}, ignore = [], types = {}, ragged = [], primaryKey } = options
  const named: [string, readonly string[], readonly string[]][] = [
    ['rename', Object.keys(rename), inputs],
    ['ignore', ignore, inputs],
    ['type', Object.keys(types), outputs],
    ['ragged', ragged, outputs],
    ['primary key', primaryKey === undefined ? [] : [primaryKey], outputs],
  ]
  for (const [option, names, known] of named) {
    const stranger = names.find((name) => findName(known, name) === undefined)
    if (stranger !== undefined) {
      throw new LoadError(`the ${option} option names "${stranger}", but the columns are ${known.join(', ')}`)
    }
  }
}
