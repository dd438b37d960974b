import type { DecodedArray, ParquetParsers, SchemaElement, SchemaTree } from 'hyparquet'
import { convert, DEFAULT_PARSERS } from 'hyparquet/src/convert.js'
import { isListLike } from 'hyparquet/src/schema.js'
import { JsonText } from '../source.js'
import { formatMoment } from '../values/dates.js'

export type ColumnDecoder = Parameters<typeof convert>[1]

const DAY_MICROS = 86_400_000_000n
const MICROS_PER = { MILLIS: (n: bigint) => n * 1000n, MICROS: (n: bigint) => n, NANOS: (n: bigint) => n / 1000n }
const PHYSICAL: Record<string, string> = {
  BOOLEAN: 'boolean',
  INT32: 'integer',
  INT64: 'bigint',
  INT96: 'timestamp',
  FLOAT: 'real',
  DOUBLE: 'double precision',
}
const LOGICAL: Record<string, string> = {
  STRING: 'text',
  UTF8: 'text',
  ENUM: 'text',
  UUID: 'uuid',
  JSON: 'jsonb',
  GEOMETRY: 'jsonb',
  GEOGRAPHY: 'jsonb',
  DATE: 'date',
  DECIMAL: 'numeric',
  FLOAT16: 'real',
  NULL: 'text',
  TIME: 'time',
  TIME_MILLIS: 'time',
  TIME_MICROS: 'time',
  TIMESTAMP_MILLIS: 'timestamptz',
  TIMESTAMP_MICROS: 'timestamptz',
  UINT_32: 'bigint',
  UINT_64: 'numeric',
}

function scalarType({ type = 'BYTE_ARRAY', logical_type: logical, converted_type: converted }: SchemaElement): string {
  if (logical?.type === 'TIMESTAMP') return logical.isAdjustedToUTC ? 'timestamptz' : 'timestamp'
  return LOGICAL[logical?.type ?? ''] ?? LOGICAL[converted ?? ''] ?? PHYSICAL[type] ?? 'bytea'
}

/** The element of a flat list. */
export function listElement(column: SchemaTree): SchemaElement | undefined {
  const repeated = isListLike(column) ? column.children[0] : column
  const leaf = repeated?.children[0] ?? repeated
  const flat = repeated?.element.repetition_type === 'REPEATED' && leaf?.children.length === 0
  return flat && (repeated !== column || leaf === column) ? leaf.element : undefined
}

/** Undefined for lists of numbers, whose values show whether they are vectors, and for text, which may spell one. */
export function sqlType(column: SchemaTree): string | undefined {
  const element = listElement(column)
  if (element) {
    const type = scalarType(element)
    return ['real', 'double precision', 'integer', 'bigint'].includes(type) ? undefined : `${type}[]`
  }
  if (column.children.length > 0) return 'jsonb'
  const type = scalarType(column.element)
  return type === 'text' ? undefined : type
}

function timestampText(micros: bigint, zoned: boolean): string {
  const ofDay = ((micros % DAY_MICROS) + DAY_MICROS) % DAY_MICROS
  return formatMoment({
    days: Number((micros - ofDay) / DAY_MICROS),
    micros: Number(ofDay),
    offset: zoned ? 0 : undefined,
  })
}

const textOf = (bytes: Uint8Array) => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString()

/** Times become text, since a Date would drop their microseconds. */
export function parsersFor(element: SchemaElement): ParquetParsers {
  const zoned = scalarType(element) === 'timestamptz'
  return {
    ...DEFAULT_PARSERS,
    timestampFromMilliseconds: (count) => timestampText(MICROS_PER.MILLIS(count), zoned),
    timestampFromMicroseconds: (count) => timestampText(count, zoned),
    timestampFromNanoseconds: (count) => timestampText(MICROS_PER.NANOS(count), zoned),
    dateFromDays: (days) => formatMoment({ days, micros: undefined, offset: undefined }),
    stringFromBytes: textOf,
    jsonFromBytes: (bytes) => new JsonText(textOf(bytes)),
  }
}

function decimalOf(stored: number | bigint | Uint8Array, scale: number): JsonText {
  const unscaled =
    typeof stored === 'object'
      ? BigInt.asIntN(8 * stored.length, BigInt(`0x0${Buffer.from(stored).toString('hex')}`))
      : BigInt(stored)
  const digits = String(unscaled < 0 ? -unscaled : unscaled).padStart(scale + 1, '0')
  const point = digits.length - scale
  return new JsonText(
    `${unscaled < 0 ? '-' : ''}${digits.slice(0, point)}${scale > 0 ? '.' : ''}${digits.slice(point)}`,
  )
}

/** Stored values as the codecs take them. The library would round decimals to doubles. */
export function convertValues(stored: DecodedArray, decoder: ColumnDecoder): DecodedArray {
  const { logical_type: logical, converted_type: converted, scale = 0 } = decoder.element
  const each = <T>(read: (value: T) => unknown) => Array.from(stored as ArrayLike<T>, (value) => read(value))
  switch (scalarType(decoder.element)) {
    case 'bytea':
      return each((bytes: Uint8Array) => Buffer.from(bytes))
    case 'text':
      return each((value: unknown) => (value instanceof Uint8Array ? textOf(value) : value))
    case 'time': {
      const unit = logical?.type === 'TIME' ? logical.unit : converted === 'TIME_MILLIS' ? 'MILLIS' : 'MICROS'
      return each((count: number | bigint) => timestampText(MICROS_PER[unit](BigInt(count)), false).slice(11))
    }
    default:
      if (logical?.type !== 'DECIMAL' && converted !== 'DECIMAL') return convert(stored, decoder)
      return each((value: bigint) => decimalOf(value, logical?.type === 'DECIMAL' ? logical.scale : scale))
  }
}
