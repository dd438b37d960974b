import { BadValue } from '../errors.js'
import type { ColumnType } from '../table/catalog.js'
import { itemsOf } from '../values/lists.js'
import { asJson } from '../values/literals.js'
import { readBoolean, show, toJson, toText } from '../values/scalars.js'
import { looksLikeNumbers, splitNumbers } from '../values/vectors.js'
import { type Codec, type CodecContext, defineCodec } from './codec.js'
import { dateCodec, timestampCodec } from './date-codecs.js'
import { floatCodec, integerCodec, numericCodec } from './number-codecs.js'

const TEXT_TYPES = new Set(['text', 'varchar', 'bpchar', 'name', 'citext', 'enum'])
const NEEDS_A_LOOK = /\0|[\u0300-\uffff]/

export function isTextType(type: ColumnType): boolean {
  return TEXT_TYPES.has(type.name)
}

function checkedText(text: string, { composeAccents }: CodecContext): string {
  if (!NEEDS_A_LOOK.test(text)) return text
  if (text.includes('\0')) throw new BadValue(`${show(text)} holds a NUL character, which PostgreSQL cannot store`)
  if (/\p{Surrogate}/u.test(text))
    throw new BadValue(`${show(text)} holds half of a surrogate pair, which is no character`)
  return composeAccents?.(text) ?? text
}

function jsonOf(value: unknown, context: CodecContext): string {
  // As in pg, a string is JSON text; but a string inside a JSON file is a JSON string.
  const text = typeof value === 'string' && context.strings !== 'json' ? value : toJson(value)
  const json = asJson(text)
  if (json === undefined) throw new BadValue(`${show(text)} is not JSON; --type COLUMN=text keeps it as it is`)
  return checkedText(json, context)
}

function booleanOf(value: unknown): boolean {
  const result = typeof value === 'boolean' ? value : readBoolean(toText(value).trim())
  if (result === undefined) throw new BadValue(`${show(value)} is not true or false`)
  return result
}

function uuidOf(value: unknown): string {
  const hex = toText(value)
    .trim()
    .replace(/^\{|\}$|-/g, '')
  if (!/^[0-9a-f]{32}$/i.test(hex)) throw new BadValue(`${show(value)} is not a UUID`)
  return hex
}

function bytesOf(value: unknown): Buffer {
  if (value instanceof Uint8Array) return Buffer.from(value.buffer, value.byteOffset, value.length)
  if (typeof value === 'string' && value.length % 2 === 0 && /^\\x[0-9a-f]*$/i.test(value)) {
    return Buffer.from(value.slice(2), 'hex')
  }
  throw new BadValue(`${show(value)} is not bytes written as \\x and hexadecimal digits`)
}

/** A list of numbers may be spelled as a vector may, unless it has gaps. */
function spelledNumbers(value: unknown): string[] | undefined {
  return typeof value === 'string' && looksLikeNumbers(value) && !/null|none/i.test(value)
    ? splitNumbers(value)
    : undefined
}

function arrayCodec(element: ColumnType, context: CodecContext): Codec {
  const { binary, text } = codecFor(element, { ...context, decimal: '.' })
  const isNumeric = /^(?:int|float|numeric)\d?$/.test(element.name)
  const read = (value: unknown) => {
    const items = (isNumeric && spelledNumbers(value)) || itemsOf(value)
    if (!items || (!element.name.startsWith('json') && items.some(Array.isArray))) {
      throw new BadValue(`${show(value)} is not a flat list such as ["a", "b"] or {a,b}`)
    }
    return items
  }
  const quote = (item: unknown) => (item == null ? 'NULL' : `"${text(item).replace(/["\\]/g, '\\$&')}"`)
  return defineCodec(
    read,
    binary &&
      ((out, items) => {
        // Dimensions, a NULL flag that the server works out again, element type, length, lower bound.
        for (const field of [1, 0, element.oid, items.length, 1]) out.int32(field)
        for (const item of items) {
          if (item == null) {
            out.int32(-1)
            continue
          }
          const at = out.reserve(4)
          binary(out, item)
          out.closeField(at)
        }
      }),
    (items) => `{${Array.from(items, quote).join(',')}}`,
  )
}

/** The codec for any type but a vector. A type that is not known here is left to the server. */
export function codecFor(type: ColumnType, context: CodecContext): Codec {
  if (type.element) return arrayCodec(type.element, context)
  switch (type.name) {
    case 'int2':
      return integerCodec(16, context)
    case 'int4':
      return integerCodec(32, context)
    case 'int8':
      return integerCodec(64, context)
    case 'float4':
      return floatCodec(32, context)
    case 'float8':
      return floatCodec(64, context)
    case 'numeric':
      return numericCodec(context)
    case 'date':
      return dateCodec(context)
    case 'timestamp':
    case 'timestamptz':
      return timestampCodec(type.name === 'timestamptz', context)
    case 'bool':
      return defineCodec(booleanOf, (out, flag) => out.utf8(flag ? '\x01' : '\0'))
    case 'uuid':
      return defineCodec(uuidOf, (out, hex) => out.bytes(Buffer.from(hex, 'hex')))
    case 'bytea':
      return defineCodec(
        bytesOf,
        (out, bytes) => out.bytes(bytes),
        (bytes) => `\\x${bytes.toString('hex')}`,
      )
    case 'json':
    case 'jsonb': {
      const version = type.name === 'jsonb' ? '\x01' : ''
      return defineCodec(
        (value) => jsonOf(value, context),
        (out, json) => out.utf8(version + json),
      )
    }
    default:
      return defineCodec(
        (value) => checkedText(toText(value), context),
        isTextType(type) ? (out, text) => out.utf8(text) : undefined,
      )
  }
}
