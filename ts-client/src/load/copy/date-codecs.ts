import { AmbiguousValue, BadValue } from '../errors.js'
import { DAY_MILLIS, formatMoment, type Moment, readMoment } from '../values/dates.js'
import { show, toText } from '../values/scalars.js'
import type { ByteWriter } from './byte-writer.js'
import { type Codec, type CodecContext, defineCodec, type Spelling } from './codec.js'

/** PostgreSQL counts from 2000-01-01. */
const EPOCH_DAYS = 10_957
const INFINITY = /^-?infinity$/i

function momentOf(value: unknown, { dateOrder }: Spelling): Moment {
  const text = toText(value)
  const moment = readMoment(text, dateOrder ?? 'dmy')
  const other = dateOrder ? undefined : readMoment(text, 'mdy')
  if (moment && other && moment.days !== other.days) {
    throw new AmbiguousValue(
      `${show(value)} may have the day or the month first; choose with --date-order dmy or --date-order mdy`,
    )
  }
  const result = moment ?? other
  if (result) return result
  if (/^\d+(?:[.,]\d+)?$/.test(text)) {
    throw new BadValue(
      `${show(value)} is a number, not a date; export spreadsheet serial numbers and Unix times as dates, such as 2024-01-31`,
    )
  }
  const fitsOtherOrder = readMoment(text, dateOrder === 'mdy' ? 'dmy' : 'mdy')
  const reason = fitsOtherOrder
    ? ` with the ${dateOrder === 'mdy' ? 'month' : 'day'} first, as in the rest of this column`
    : ''
  throw new BadValue(`${show(value)} is not a date${reason}`)
}

function temporalCodec(
  bits: 32 | 64,
  read: (value: unknown) => Moment,
  write: ((out: ByteWriter, moment: Moment) => void) | undefined,
): Codec {
  const writeInfinity = (out: ByteWriter, text: string) => {
    if (bits === 32) out.int32(text[0] === '-' ? -(2 ** 31) : 2 ** 31 - 1)
    else out.int64(text[0] === '-' ? -(2n ** 63n) : 2n ** 63n - 1n)
  }
  return defineCodec(
    (value) => (typeof value === 'string' && INFINITY.test(value) ? value : read(value)),
    write && ((out, moment) => (typeof moment === 'string' ? writeInfinity(out, moment) : write(out, moment))),
    (moment) => (typeof moment === 'string' ? moment : formatMoment(moment)),
  )
}

/** A Date at local midnight, which is how pg returns a date, means that day; any other, its UTC day. */
function dayOfDate(date: Date): number {
  const local = date.getTime() - date.getTimezoneOffset() * 60_000
  return local % DAY_MILLIS === 0 ? local / DAY_MILLIS : Math.floor(date.getTime() / DAY_MILLIS)
}

export function dateCodec(spelling: Spelling): Codec {
  const read = (value: unknown): Moment => {
    const { days, micros } = momentOf(value, spelling)
    if (micros && !(value instanceof Date)) {
      throw new BadValue(`${show(value)} has a time of day, which a date column would lose`)
    }
    return { days: value instanceof Date ? dayOfDate(value) : days, micros: undefined, offset: undefined }
  }
  return temporalCodec(32, read, (out, { days }) => out.int32(days - EPOCH_DAYS))
}

function writeTimestamp(out: ByteWriter, { days, micros = 0, offset = 0 }: Moment): void {
  out.int64(BigInt((days - EPOCH_DAYS) * 86_400 - offset) * 1_000_000n + BigInt(micros))
}

export function timestampCodec(zoned: boolean, context: CodecContext): Codec {
  const read = (value: unknown) => momentOf(value, context)
  // As in SQL, timestamp ignores a zone, and timestamptz reads a time without one in the session's.
  if (!zoned) return temporalCodec(64, (value) => ({ ...read(value), offset: undefined }), writeTimestamp)
  return temporalCodec(64, read, context.localTimes && !context.sessionIsUtc ? undefined : writeTimestamp)
}
