// The times and decimals that Parquet and Arrow store as counts, turned into text that keeps every digit.
import { JsonText } from '../source.js'
import { formatMoment } from './dates.js'

/** Lists of these may be vectors, so the reader leaves their type to the values. */
export const NUMBER_TYPES = ['real', 'double precision', 'integer', 'bigint']

/** Units as the number of decimal places of a second. */
export const PLACES = { SECONDS: 0, MILLIS: 3, MICROS: 6, NANOS: 9 } as const

function decimalText(unscaled: bigint, scale: number): string {
  if (scale <= 0) return String(unscaled * 10n ** BigInt(-scale))
  const digits = String(unscaled < 0 ? -unscaled : unscaled).padStart(scale + 1, '0')
  return `${unscaled < 0 ? '-' : ''}${digits.slice(0, -scale)}.${digits.slice(-scale)}`
}

export const decimalOf = (unscaled: bigint, scale: number) => new JsonText(decimalText(unscaled, scale))

/** DuckDB stores infinity as the greatest count. */
export function dateText(days: number): string {
  if (Math.abs(days) >= 2 ** 31 - 1) return days < 0 ? '-infinity' : 'infinity'
  return formatMoment({ days, micros: undefined, offset: undefined })
}

export function timeText(count: bigint, places: number): string {
  const nanos = count * 10n ** BigInt(9 - places)
  const seconds = Number(nanos / 1_000_000_000n)
  const clock = [seconds / 3600, (seconds / 60) % 60, seconds % 60].map((part) =>
    String(Math.floor(part)).padStart(2, '0'),
  )
  const fraction = String(nanos % 1_000_000_000n).padStart(9, '0')
  return `${clock.join(':')}.${fraction.replace(/000$/, '')}`
}

export function timestampText(count: bigint, places: number, zoned: boolean): string {
  if (count >= 2n ** 63n - 1n || count <= 1n - 2n ** 63n) return count < 0 ? '-infinity' : 'infinity'
  const day = 86_400n * 10n ** BigInt(places)
  const ofDay = ((count % day) + day) % day
  return `${dateText(Number((count - ofDay) / day))}T${timeText(ofDay, places)}${zoned ? 'Z' : ''}`
}

/** Every field has its sign, so that each IntervalStyle reads the same. */
export function intervalText(months: number, days: number, count: bigint, places: number): string {
  const signed = (number: string | number) => (String(number)[0] === '-' ? number : `+${number}`)
  return `${signed(months)} months ${signed(days)} days ${signed(decimalText(count, places))} seconds`
}
