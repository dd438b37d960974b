import type { DecimalMark } from '../options.js'

const PLAIN = /^-?(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?$/i
const SPECIAL = /^([-+]?)(?:(nan)|inf|infinity|∞)$/i

const spelling = (mark: string, group: string) =>
  new RegExp(
    `^(\\d*|[1-9]\\d{0,2}(?:[${group}'’_]\\d{3})+|[1-9]\\d?(?:[${group}]\\d\\d)+[${group}]\\d{3}` +
      // Plain spaces also group telephone numbers, so they count only before a fraction.
      `|[1-9]\\d{0,2}(?: \\d{3})+(?=[${mark}]))(?:[${mark}](\\d*))?(e[-+]?\\d+)?$`,
    'i',
  )
const SPELLINGS = { '.': spelling('.', ','), ',': spelling(',', '.') }

/**
 * Rewrites a number as a person or a spreadsheet wrote it (`1.234,5`, `(12.5)`, `−3`) in the form
 * that both JavaScript and PostgreSQL read, or returns undefined. It stays text to keep every digit.
 */
export function readNumber(text: string, mark: DecimalMark): string | undefined {
  if (mark === '.' && PLAIN.test(text)) return text
  if (text.includes('_')) return undefined
  let body = text
    .trim()
    .replace(/[\u00a0\u202f\u2009]/g, '_')
    .replace(/[\uff0b-\uff19]/g, (wide) => wide.normalize('NFKC'))
    .replace(/\u2212/g, '-')
  const special = SPECIAL.exec(body)
  if (special) return special[2] ? 'NaN' : `${special[1] === '-' ? '-' : ''}Infinity`

  const negative = /^-(.+)$|^\((.+)\)$|^(.+)-$/.exec(body)
  body = negative ? (negative[1] ?? negative[2] ?? negative[3] ?? '') : body.replace(/^\+/, '')
  const [, whole = '', fraction = '', exponent = ''] = SPELLINGS[mark].exec(body) ?? []
  if (whole === '' && fraction === '') return undefined
  const digits = whole.replace(/\D/g, '') || '0'
  return `${negative ? '-' : ''}${digits}${fraction && `.${fraction}`}${exponent}`
}

const AMOUNT = /^([-−(]?)(\p{Sc})\s?([-−]?[\d.].*)$|^(.*\d)\s?(\p{Sc})(\)?)$/u

/** Splits an amount as a spreadsheet formats it (`-$1,200.50`, `4,50 €`) into its sign and its number. */
export function splitAmount(text: string): { currency: string; number: string } | undefined {
  const match = AMOUNT.exec(text)
  if (!match) return undefined
  const [, before = '', leading, after = '', body = '', trailing = '', bracket = ''] = match
  return { currency: leading ?? trailing, number: before + after + body + bracket }
}

export interface Decimal {
  negative: boolean
  whole: string
  fraction: string
}

/** PostgreSQL's numeric keeps no more digits after the point than this. */
const MAX_EXPONENT = 16_383

/** The digits of a finite result of `readNumber`, with its exponent applied. */
export function toDecimal(number: string): Decimal | undefined {
  const match = /^(-?)(\d*)(?:\.(\d*))?(?:e([-+]?\d+))?$/i.exec(number)
  if (!match) return undefined
  const [, sign, whole = '', fraction = '', exponent = '0'] = match
  if (Math.abs(Number(exponent)) > MAX_EXPONENT) return undefined
  const point = whole.length + Number(exponent)
  const digits = '0'.repeat(Math.max(0, -point)) + (whole + fraction).padEnd(point, '0')
  const cut = Math.max(0, point)
  return { negative: sign === '-', whole: digits.slice(0, cut), fraction: digits.slice(cut) }
}

/** The exact value of a result of `readNumber`, if it is a whole number. */
export function toInteger(number: string): number | bigint | undefined {
  if (/^-?\d{1,15}$/.test(number)) return Number(number)
  const decimal = toDecimal(number)
  if (!decimal || /[1-9]/.test(decimal.fraction)) return undefined
  return decimal.negative ? -BigInt(decimal.whole) : BigInt(decimal.whole)
}
