import type { DecodedArray, ParquetParsers, SchemaElement, SchemaTree } from 'hyparquet'
import { convert, DEFAULT_PARSERS } from 'hyparquet/src/convert.js'
import { isListLike } from 'hyparquet/src/schema.js'
import { JsonText } from '../source.js'
import { dateText, decimalOf, intervalText, NUMBER_TYPES, PLACES, timestampText, timeText } from '../values/stored.js'

export type ColumnDecoder = Parameters<typeof convert>[1]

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
  INTERVAL: 'interval',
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

/** Such as a vector in a batch of one. */
function holdsListsOfNumbers(column: SchemaTree): boolean {
  const inner = isListLike(column) ? column.children[0]?.children[0] : undefined
  const element = inner && listElement(inner)
  return element !== undefined && NUMBER_TYPES.includes(scalarType(element))
}

/** Undefined for lists of numbers, whose values show whether they are vectors, and for text, which may spell one. */
export function sqlType(column: SchemaTree): string | undefined {
  const element = listElement(column)
  if (element) {
    const type = scalarType(element)
    return NUMBER_TYPES.includes(type) ? undefined : `${type}[]`
  }
  if (column.children.length > 0) return holdsListsOfNumbers(column) ? undefined : 'jsonb'
  const type = scalarType(column.element)
  return type === 'text' ? undefined : type
}

const textOf = (bytes: Uint8Array) => Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length).toString()

/** Times become text, since a Date would drop their microseconds. */
export function parsersFor(element: SchemaElement): ParquetParsers {
  const zoned = scalarType(element) === 'timestamptz'
  return {
    ...DEFAULT_PARSERS,
    timestampFromMilliseconds: (count) => timestampText(count, PLACES.MILLIS, zoned),
    timestampFromMicroseconds: (count) => timestampText(count, PLACES.MICROS, zoned),
    // INT96 holds years that 64 bits of nanoseconds do not.
    timestampFromNanoseconds: (count) =>
      element.type === 'INT96' && count % 1000n === 0n
        ? timestampText(count / 1000n, PLACES.MICROS, zoned)
        : timestampText(count, PLACES.NANOS, zoned),
    dateFromDays: dateText,
    stringFromBytes: textOf,
    jsonFromBytes: (bytes) => new JsonText(textOf(bytes)),
  }
}

function unscaled(stored: number | bigint | Uint8Array): bigint {
  if (typeof stored !== 'object') return BigInt(stored)
  return BigInt.asIntN(8 * stored.length, BigInt(`0x0${Buffer.from(stored).toString('hex')}`))
}

/** Months, days and milliseconds. */
function intervalOf(stored: Uint8Array): string {
  const bytes = Buffer.from(stored)
  return intervalText(bytes.readInt32LE(0), bytes.readInt32LE(4), BigInt(bytes.readUInt32LE(8)), PLACES.MILLIS)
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
    case 'interval':
      return each(intervalOf)
    case 'time': {
      const unit = logical?.type === 'TIME' ? logical.unit : converted === 'TIME_MILLIS' ? 'MILLIS' : 'MICROS'
      return each((count: number | bigint) => timeText(BigInt(count), PLACES[unit]))
    }
    default:
      if (logical?.type !== 'DECIMAL' && converted !== 'DECIMAL') return convert(stored, decoder)
      return each((value: bigint) => decimalOf(unscaled(value), logical?.type === 'DECIMAL' ? logical.scale : scale))
  }
}
