import {
  type Data,
  DataType,
  DateUnit,
  type Field,
  IntervalUnit,
  MessageReader,
  Precision,
  type TimeUnit,
  Vector,
} from 'apache-arrow'
import { BadValue } from '../errors.js'
import { JsonText } from '../source.js'
import { DAY_MILLIS } from '../values/dates.js'
import { checkListLength } from '../values/lists.js'
import { widenHalves } from '../values/packed.js'
import { toText } from '../values/scalars.js'
import { dateText, decimalOf, intervalText, NUMBER_TYPES, PLACES, timestampText, timeText } from '../values/stored.js'

/** Gives the value at an index. The library's own getters round times to doubles, and wrap each list in objects. */
type Getter = (index: number) => unknown

/** Arrow numbers its units from seconds to nanoseconds. */
const placesOf = (unit: TimeUnit) => 3 * unit
const extensionOf = (field: Field) => field.metadata.get('ARROW:extension:name')
const isListType = (type: DataType) =>
  DataType.isList(type) || DataType.isLargeList(type) || DataType.isFixedSizeList(type)
const isTextType = (type: DataType) => DataType.isUtf8(type) || DataType.isLargeUtf8(type) || DataType.isUtf8View(type)

function typeName(field: Field, type: DataType = field.type): string {
  if (extensionOf(field) === 'arrow.uuid') return 'uuid'
  if (extensionOf(field) === 'arrow.json') return 'jsonb'
  if (DataType.isDictionary(type)) return typeName(field, type.dictionary)
  if (isListType(type)) return `${typeName(type.children[0] as Field)}[]`
  if (isTextType(type) || DataType.isNull(type)) return 'text'
  if (DataType.isBool(type)) return 'boolean'
  if (DataType.isInt(type)) {
    const bits = type.bitWidth + (type.isSigned ? 0 : 1)
    return bits <= 32 ? 'integer' : bits <= 64 ? 'bigint' : 'numeric'
  }
  if (DataType.isFloat(type)) return type.precision === Precision.DOUBLE ? 'double precision' : 'real'
  if (DataType.isDecimal(type)) return 'numeric'
  if (DataType.isDate(type)) return 'date'
  if (DataType.isTime(type)) return 'time'
  if (DataType.isTimestamp(type)) return type.timezone ? 'timestamptz' : 'timestamp'
  if (DataType.isDuration(type) || DataType.isInterval(type)) return 'interval'
  return DataType.isStruct(type) || type.children?.length ? 'jsonb' : 'bytea'
}

/** As for Parquet: undefined for text and for lists of numbers, which may be vectors. */
export function sqlType(field: Field): string | undefined {
  const name = typeName(field)
  const element = name.replace(/(?:\[\]){1,2}$/, '')
  if (name === 'text' || (element !== name && NUMBER_TYPES.includes(element))) return undefined
  return name.endsWith('[][]') || element === 'jsonb' ? 'jsonb' : name
}

/** The duration columns of a serialized schema, each with its unit's decimal places. */
export function durationPlaces(schema: Uint8Array): Map<string, number> {
  try {
    const fields: Field[] = new MessageReader(schema).readSchema()?.fields ?? []
    return new Map(fields.flatMap(({ name, type }) => (DataType.isDuration(type) ? [[name, placesOf(type.unit)]] : [])))
  } catch {
    // A type that the library does not know. Parquet's own types still hold.
    return new Map()
  }
}

function listGetter(data: Data): (index: number) => ArrayLike<unknown> {
  const { type, valueOffsets, stride } = data
  const child = data.children[0] as Data
  const item = getterFor(type.children[0] as Field, child)
  const isHalf = DataType.isFloat(child.type) && child.type.precision === Precision.HALF
  const isPacked = child.nullCount === 0 && (DataType.isFloat(child.type) || DataType.isInt(child.type))
  const offset = (index: number) => (DataType.isFixedSizeList(type) ? index * stride : Number(valueOffsets[index]))
  return (index) => {
    const [start, end] = [offset(index), offset(index + 1)]
    checkListLength(end - start)
    if (!isPacked) return Array.from({ length: end - start }, (_, at) => item(start + at))
    return isHalf ? widenHalves(child.values.subarray(start, end)) : child.values.subarray(start, end)
  }
}

function intervalGetter({ values }: Data, unit: IntervalUnit): Getter {
  const words: Int32Array = values
  const word = (at: number) => words[at] as number
  if (unit === IntervalUnit.YEAR_MONTH) return (index) => intervalText(word(index), 0, 0n, 0)
  if (unit === IntervalUnit.DAY_TIME) {
    return (index) => intervalText(0, word(2 * index), BigInt(word(2 * index + 1)), PLACES.MILLIS)
  }
  return (index) => intervalText(word(4 * index), word(4 * index + 1), signedOf(words, 4 * index + 2, 2), PLACES.NANOS)
}

/** The integer in `count` words from `first` on, the lowest first. */
function signedOf(words: ArrayLike<number>, first: number, count: number): bigint {
  let value = 0n
  for (let at = first + count - 1; at >= first; at--) value = (value << 32n) | BigInt((words[at] as number) >>> 0)
  return BigInt.asIntN(32 * count, value)
}

function presentGetter(field: Field, data: Data): Getter {
  const { type, values } = data
  if (isListType(type)) return listGetter(data)
  if (DataType.isMap(type)) {
    const entries = listGetter(data)
    const pair = (entry: unknown) => Object.values(entry as object).map((part, at) => (at === 0 ? toText(part) : part))
    return (index) => Object.fromEntries(Array.from(entries(index), pair))
  }
  if (DataType.isStruct(type)) {
    const parts = type.children.map(
      (part: Field, at) => [part.name, getterFor(part, data.children[at] as Data)] as const,
    )
    return (index) => Object.fromEntries(parts.map(([name, get]) => [name, get(index)]))
  }
  if (DataType.isDictionary(type)) {
    const chunks = (data.dictionary?.data ?? []).map((chunk) => ({
      length: chunk.length,
      get: getterFor(field, chunk),
    }))
    return (index) => {
      let at = Number(values[index])
      for (const { length, get } of chunks) {
        if (at < length) return get(at)
        at -= length
      }
      throw new Error('a value is missing from its dictionary')
    }
  }
  if (DataType.isTimestamp(type)) return (index) => timestampText(values[index], placesOf(type.unit), !!type.timezone)
  if (DataType.isTime(type)) return (index) => timeText(BigInt(values[index]), placesOf(type.unit))
  if (DataType.isDuration(type)) return (index) => intervalText(0, 0, values[index], placesOf(type.unit))
  if (DataType.isInterval(type)) return intervalGetter(data, type.unit)
  if (DataType.isDate(type)) {
    return (index) =>
      dateText(type.unit === DateUnit.DAY ? values[index] : Math.floor(Number(values[index]) / DAY_MILLIS))
  }
  if (DataType.isDecimal(type)) {
    const words = type.bitWidth / 32
    return (index) => decimalOf(signedOf(values, words * index, words), type.scale)
  }
  if (DataType.isUnion(type))
    throw new BadValue(`column "${field.name}" is a union; cast it to one type, or --ignore it`)
  const vector = new Vector([data])
  const name = typeName(field, type)
  if (name === 'uuid') return (index) => Buffer.from(vector.get(index)).toString('hex')
  if (name === 'bytea') return (index) => Buffer.from(vector.get(index))
  return name === 'jsonb' ? (index) => new JsonText(vector.get(index)) : (index) => vector.get(index)
}

export function getterFor(field: Field, data: Data): Getter {
  if (DataType.isNull(data.type)) return () => null
  const get = presentGetter(field, data)
  return data.nullCount === 0 ? get : (index) => (data.getValid(index) ? get(index) : null)
}
