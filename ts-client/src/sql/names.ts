import { createHash } from 'node:crypto'
import { AcornError } from '../error.js'

export interface QualifiedName {
  schema?: string
  name: string
}

export const MAX_NAME_BYTES = 63
const PART = '("(?:[^"]|"")+"|[^."][^.]*)'
const NAME = new RegExp(`^(?:${PART}\\.)?${PART}$`)

/** Reads `items` or `shop.items`. Case is kept; a part that holds a dot goes in double quotes. */
export function parseName(text: string): QualifiedName {
  const [, schema, name] = NAME.exec(text) ?? []
  if (name === undefined) {
    throw new AcornError(`${JSON.stringify(text)} is not a valid name`, {
      hint: 'Write name or schema.name, with double quotes around a part that holds a dot.',
    })
  }
  return schema === undefined ? { name: unquote(name) } : { schema: unquote(schema), name: unquote(name) }
}

/** The inverse of `parseName`, for messages. */
export function formatName({ schema, name }: QualifiedName): string {
  const parts = schema === undefined ? [name] : [schema, name]
  return parts.map((part) => (/[."]/.test(part) ? quoteIdentifier(part) : part)).join('.')
}

export function quoteName(qualified: string | QualifiedName): string {
  const { schema, name } = typeof qualified === 'string' ? parseName(qualified) : qualified
  return schema === undefined ? quoteIdentifier(name) : `${quoteIdentifier(schema)}.${quoteIdentifier(name)}`
}

export function quoteIdentifier(name: string): string {
  return `"${name.replaceAll('"', '""')}"`
}

/** A string constant that reads the same whatever `standard_conforming_strings` says. */
export function quoteLiteral(text: string): string {
  const quoted = `'${text.replaceAll("'", "''")}'`
  return text.includes('\\') ? `E${quoted.replaceAll('\\', '\\\\')}` : quoted
}

/** Joins words into a name that PostgreSQL will not cut short, and that stays distinct when long. */
export function deriveName(...words: (string | number)[]): string {
  const name = words.join('_')
  if (Buffer.byteLength(name) <= MAX_NAME_BYTES) return name
  const suffix = `_${createHash('sha256').update(name).digest('hex').slice(0, 8)}`
  const characters = [...name]
  while (Buffer.byteLength(characters.join('')) + suffix.length > MAX_NAME_BYTES) characters.pop()
  return characters.join('') + suffix
}

function unquote(part: string): string {
  return part.startsWith('"') ? part.slice(1, -1).replaceAll('""', '"') : part
}
