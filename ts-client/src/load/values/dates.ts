import type { DateOrder } from '../options.js'

/** A reading of a calendar and a clock. It never depends on this process's time zone. */
export interface Moment {
  /** Days since 1970-01-01. */
  days: number
  /** Microseconds since midnight; undefined for a bare date. */
  micros: number | undefined
  /** Seconds east of UTC; undefined if no zone was written. */
  offset: number | undefined
}

export const DAY_MILLIS = 86_400_000

const LOCALES = ['en', 'de', 'fr', 'es', 'it', 'pt', 'nl']
let monthNames: Map<string, number> | undefined

function monthNumber(name: string): number {
  if (!monthNames) {
    monthNames = new Map([
      ['sept', 9],
      ['mrz', 3],
    ])
    for (const locale of LOCALES) {
      for (const month of ['long', 'short'] as const) {
        const format = new Intl.DateTimeFormat(locale, { month, timeZone: 'UTC' })
        for (let index = 0; index < 12; index++) {
          const spelled = format.format(Date.UTC(2000, index, 1))
          monthNames.set(spelled.toLowerCase().replace('.', ''), index + 1)
        }
      }
    }
  }
  return monthNames.get(name.toLowerCase()) ?? 0
}

const WEEKDAY = /^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? /i
const YEAR_FIRST = /^(\d{4})(?:([-/.])(\d\d?)\2(\d\d?)|[年년] ?(\d\d?)[月월] ?(\d\d?)[日일])/
const COMPACT = /^(\d{4})(\d\d)(\d\d)(?!\d)/
const DOTTED = /^(\d\d?)\. ?(\d\d?)\. ?(\d{4})|^(\d\d)\.(\d\d)\.(\d\d)/
const YEAR_LAST = /^(\d\d?)([-/])(\d\d?)\2(\d{4}|\d\d)/
const DAY_NAME = /^(\d\d?)(?:st|nd|rd|th|\.)?[- /]?(?:de )?(\p{L}+)\.?,?[- /]?(?:de )?(\d{4}|\d\d)/iu
const NAME_DAY = /^(\p{L}+)\.? (\d\d?)(?:st|nd|rd|th)?,? (\d{4})/iu
const CLOCK =
  /^(?:t|,? +(?:at )?)(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?(?:\s?([ap])\.?m\.?)? ?(z|utc|gmt)?(?:([-+])(\d\d)(?::?(\d\d))?)?$/i

type Fields = [matched: string, year: string, month: string | number, day: string]

function calendarFields(text: string, order: DateOrder): Fields | undefined {
  const fields = (match: RegExpExecArray, year = '', month: string | number = '', day = '') =>
    [match[0], year, month, day] satisfies Fields
  let m = YEAR_FIRST.exec(text)
  if (m) return fields(m, m[1], m[3] ?? m[5], m[4] ?? m[6])
  m = YEAR_LAST.exec(text)
  if (m) return order === 'dmy' ? fields(m, m[4], m[3], m[1]) : fields(m, m[4], m[1], m[3])
  // No locale writes the month first with dots.
  m = DOTTED.exec(text)
  if (m) return fields(m, m[3] ?? m[6], m[2] ?? m[5], m[1] ?? m[4])
  m = COMPACT.exec(text)
  if (m) return fields(m, m[1], m[2], m[3])
  m = DAY_NAME.exec(text)
  if (m) return fields(m, m[3], monthNumber(m[2] ?? ''), m[1])
  m = NAME_DAY.exec(text)
  return m ? fields(m, m[3], monthNumber(m[1] ?? ''), m[2]) : undefined
}

function daysOf([, yearText, monthText, dayText]: Fields): number | undefined {
  let year = Number(yearText)
  if (yearText.length === 2) year += year < 69 ? 2000 : 1900
  const month = Number(monthText) - 1
  const date = new Date(0)
  date.setUTCFullYear(year, month, Number(dayText))
  return year > 0 && date.getUTCMonth() === month ? date.getTime() / DAY_MILLIS : undefined
}

function atClock(days: number, text: string): Moment | undefined {
  const match = CLOCK.exec(text)
  if (!match) return undefined
  const [, h, minutes, seconds = 0, fraction = '', half, utc, sign, zoneHours, zoneMinutes = 0] = match
  let hours = Number(h)
  if (hours > (half ? 12 : 23) || Number(minutes) > 59 || Number(seconds) > 60) return undefined
  if (Number(zoneHours) > 15 || Number(zoneMinutes) > 59) return undefined
  if (half) hours = (hours % 12) + (half.toLowerCase() === 'p' ? 12 : 0)
  const wholeSeconds = hours * 3600 + Number(minutes) * 60 + Number(seconds)
  const east = (Number(zoneHours ?? 0) * 3600 + Number(zoneMinutes) * 60) * (sign === '-' ? -1 : 1)
  return {
    days,
    micros: wholeSeconds * 1e6 + Math.round(Number(`0.${fraction}`) * 1e6),
    offset: sign || utc ? east : undefined,
  }
}

/** Reads a date, with or without a time, in its common spellings. */
export function readMoment(text: string, order: DateOrder): Moment | undefined {
  if (text.length < 6 || text.length > 64) return undefined
  const body = text.trim().replace(WEEKDAY, '')
  const fields = calendarFields(body, order)
  const days = fields && daysOf(fields)
  if (!fields || days === undefined) return undefined
  const rest = body.slice(fields[0].length)
  return rest === '' ? { days, micros: undefined, offset: undefined } : atClock(days, rest)
}

/** Whether the spelling leaves the order of day and month open, as 01/02/2024 does. */
export function dependsOnOrder(text: string): boolean {
  return YEAR_LAST.test(text.trim().replace(WEEKDAY, ''))
}

/** ISO 8601, which PostgreSQL reads under every DateStyle. */
export function formatMoment({ days, micros, offset }: Moment): string {
  if (micros === undefined) return new Date(days * DAY_MILLIS).toISOString().slice(0, -14)
  const seconds = Math.floor(micros / 1e6)
  const clock = new Date(days * DAY_MILLIS + (seconds - (offset ?? 0)) * 1000).toISOString()
  const fraction = String(micros - seconds * 1e6).padStart(6, '0')
  return `${clock.slice(0, -4)}${fraction}${offset === undefined ? '' : 'Z'}`
}
