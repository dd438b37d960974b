import { excerpt } from '../errors.js'
import { JsonText } from '../source.js'

const MISSING = /^(?:|-|na|n\/a|#n\/a|<na>|nan|nat|null|none|\\n)$/i

/** Whether text is one of the usual ways to write "no value". Text columns never ask. */
export function isMissing(text: string): boolean {
  return text.length <= 8 && MISSING.test(text.trim())
}

const TRUE = /^(?:true|t|yes|y|on|1|1\.0|wahr|vrai|verdadero|vero)$/i
const FALSE = /^(?:false|f|no|n|off|0|0\.0|falsch|faux|falso)$/i

export function readBoolean(text: string): boolean | undefined {
  if (TRUE.test(text)) return true
  return FALSE.test(text) ? false : undefined
}

export const UUID = /^[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}$/i

export type NumberArray = ArrayLike<number | bigint> & ArrayBufferView

/** A typed array. A Buffer is bytes, not numbers. */
export function isNumberArray(value: unknown): value is NumberArray {
  return ArrayBuffer.isView(value) && !Buffer.isBuffer(value) && !(value instanceof DataView)
}

export const isList = (value: unknown): value is unknown[] | NumberArray => Array.isArray(value) || isNumberArray(value)

/**
 * JSON for any value: a bigint keeps its digits and a typed array is a list. Bytes, NaN and the
 * infinities become the strings that PostgreSQL's to_jsonb gives.
 */
export function toJson(value: unknown): string {
  if (value instanceof JsonText) return value.text
  if (typeof value === 'bigint') return String(value)
  if (Buffer.isBuffer(value) || (typeof value === 'number' && !Number.isFinite(value))) {
    return JSON.stringify(toText(value))
  }
  if (isList(value)) {
    return `[${Array.from(value as ArrayLike<unknown>, toJson).join(',')}]`
  }
  if (typeof value !== 'object' || value === null || 'toJSON' in value) {
    return JSON.stringify(value) ?? 'null'
  }
  const entries = Object.entries(value).filter(([, item]) => item !== undefined)
  return `{${entries.map(([key, item]) => `${JSON.stringify(key)}:${toJson(item)}`).join(',')}}`
}

export function toText(value: unknown): string {
  if (typeof value === 'string') return value
  if (Buffer.isBuffer(value)) return `\\x${value.toString('hex')}`
  if (value instanceof Date) return value.toJSON() ?? 'Invalid Date'
  return typeof value === 'object' ? toJson(value) : String(value)
}

/** Quotes any value for a message. */
export function show(value: unknown): string {
  return excerpt(toText(isList(value) && value.length > 48 ? (value as unknown[]).slice(0, 48) : value))
}
