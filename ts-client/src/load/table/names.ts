import { MAX_NAME_BYTES, parseName, quoteIdentifier } from '../../sql/names.js'
import { excerpt, LoadError } from '../errors.js'

export function quoteName(name: string): string {
  if (name === '' || name.includes('\0') || Buffer.byteLength(name) > MAX_NAME_BYTES) {
    throw new LoadError(
      `${excerpt(name)} cannot be a name in PostgreSQL, which takes 1 to ${MAX_NAME_BYTES} bytes and no NUL; give it another, for a column with --rename`,
    )
  }
  return quoteIdentifier(name)
}

/** Quotes `items` or `schema.items`. */
export function quoteTable(table: string): string {
  if (typeof table !== 'string') throw new LoadError('the table option must name a table')
  const { schema, name } = parseName(table)
  return schema === undefined ? quoteName(name) : `${quoteName(schema)}.${quoteName(name)}`
}

const loosely = (name: string) =>
  name
    .normalize('NFC')
    .toLowerCase()
    .replace(/[\s_-]/g, '')

/** Finds a name as it is, or else the only one that differs just in case and word separators. */
export function findName(names: readonly string[], wanted: string): string | undefined {
  if (names.includes(wanted)) return wanted
  const close = names.filter((name) => loosely(name) === loosely(wanted))
  return close.length === 1 ? close[0] : undefined
}
