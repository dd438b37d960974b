import { AmbiguousValue, BadValue } from '../errors.js'
import { readNumber, splitAmount, toDecimal, toInteger } from '../values/numbers.js'
import { show, toText } from '../values/scalars.js'
import type { ByteWriter } from './byte-writer.js'
import { type Codec, defineCodec, type Spelling } from './codec.js'

function numberText(value: unknown, { decimal, currency }: Spelling): string {
  const amount = currency === undefined ? undefined : splitAmount(toText(value))
  const text = amount && amount.currency === currency ? amount.number : toText(value)
  const mark = typeof value === 'string' ? decimal : '.'
  const number = readNumber(text, mark ?? '.')
  const other = mark ? undefined : readNumber(text, ',')
  if (number !== undefined && other !== undefined && Number(number) !== Number(other)) {
    throw new AmbiguousValue(
      `${show(value)} is ${number} with a decimal point and ${other} with a decimal comma; choose with --decimal . or --decimal ,`,
    )
  }
  const result = number ?? other
  if (result !== undefined) return result
  const fitsOtherMark = typeof value === 'string' && readNumber(text, mark === ',' ? '.' : ',')
  const reason = fitsOtherMark ? ` with this column's decimal ${mark === ',' ? 'comma' : 'point'}` : ''
  throw new BadValue(`${show(value)} is not a number${reason}`)
}

export function integerCodec(bits: 16 | 32 | 64, spelling: Spelling): Codec {
  const limit = 2 ** (bits - 1)
  const name = { 16: 'smallint', 32: 'integer', 64: 'bigint' }[bits]
  const read = (value: unknown) => {
    const integer = Number.isSafeInteger(value) ? (value as number) : toInteger(numberText(value, spelling))
    if (integer === undefined) throw new BadValue(`${show(value)} is not a whole number`)
    if (integer < -limit || integer >= limit) throw new BadValue(`${show(value)} is out of range for ${name}`)
    return integer
  }
  return defineCodec(read, (out, integer) => {
    if (bits === 64) out.int64(BigInt(integer))
    else if (bits === 32) out.int32(Number(integer))
    else out.int16(Number(integer))
  })
}

export function floatCodec(bits: 32 | 64, spelling: Spelling): Codec {
  const read = (value: unknown) => {
    const source = typeof value === 'number' ? value : numberText(value, spelling)
    const number = bits === 32 ? Math.fround(Number(source)) : Number(source)
    const vanishes = number === 0 && /^[^e]*[1-9]/i.test(String(source))
    if (vanishes || (Math.abs(number) === Number.POSITIVE_INFINITY && /\d/.test(String(source)))) {
      throw new BadValue(`${show(value)} is out of range for ${bits === 32 ? 'real' : 'double precision'}`)
    }
    return number
  }
  return defineCodec(read, (out, number) => (bits === 32 ? out.float32(number) : out.float64(number)))
}

const SPECIAL_SIGNS: Record<string, number> = { NaN: 0xc000, Infinity: 0xd000, '-Infinity': 0xf000 }
const NEGATIVE = 0x4000
const MAX_WHOLE_DIGITS = 131_072
const MAX_FRACTION_DIGITS = 16_383

/** Digit count, weight, sign and scale, then the digits in base 10,000. */
function writeNumeric(out: ByteWriter, number: string): void {
  const special = SPECIAL_SIGNS[number]
  if (special !== undefined) {
    for (const field of [0, 0, special, 0]) out.int16(field)
    return
  }
  const decimal = toDecimal(number)
  if (!decimal || decimal.whole.length > MAX_WHOLE_DIGITS || decimal.fraction.length > MAX_FRACTION_DIGITS) {
    throw new BadValue(`${show(number)} is out of range for numeric`)
  }
  const wholeGroups = Math.ceil(decimal.whole.length / 4)
  const groups = wholeGroups + Math.ceil(decimal.fraction.length / 4)
  const digits = (decimal.whole.padStart(4 * wholeGroups, '0') + decimal.fraction).padEnd(4 * groups, '0')
  out.int16(groups)
  out.int16(wholeGroups - 1)
  out.int16(decimal.negative ? NEGATIVE : 0)
  out.int16(decimal.fraction.length)
  for (let at = 0; at < digits.length; at += 4) out.int16(Number(digits.slice(at, at + 4)))
}

export function numericCodec(spelling: Spelling): Codec {
  return defineCodec((value) => numberText(value, spelling), writeNumeric)
}
