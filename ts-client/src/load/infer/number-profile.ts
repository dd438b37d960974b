const SAFE_DOUBLE_DIGITS = 15
const MAX_DOUBLE_DIGITS = 17

/** Whether a double gives a decimal's digits back. At 16 and 17 digits it does if they were printed from one. */
function fitsDouble(number: string): boolean {
  const double = Number(number)
  if (String(double) === number) return true
  const digitsOf = (text: string) => text.replace(/e.*|\D/g, '').replace(/^0+/, '')
  const digits = digitsOf(number)
  if (digits.length <= SAFE_DOUBLE_DIGITS) return true
  return digits.length <= MAX_DOUBLE_DIGITS && digitsOf(double.toPrecision(digits.length)) === digits
}

/** Finds the narrowest type that holds a column's numbers without loss. */
export class NumberProfile {
  fractions = false
  /** Whether some number is written with a fraction or an exponent. NaN is not. */
  decimals = false
  /** The first number written with zeros at its end that a double would drop, such as 3.10. */
  padded: string | undefined
  /** Whether fractions differ in length. Then no fixed format has added the zeros. */
  unevenFractions = false
  #places: number | undefined
  #largest: number | bigint = 0
  #beyondDouble = false
  #least = Number.POSITIVE_INFINITY
  #greatest = Number.NEGATIVE_INFINITY

  add(number: number): void {
    this.#stretch(number)
    if (!Number.isSafeInteger(number)) this.fractions = true
    else if (Math.abs(number) > this.#largest) this.#largest = Math.abs(number)
  }

  /** Takes a result of `readNumber`. */
  addText(number: string): void {
    if (/^\d{1,15}$/.test(number)) {
      this.add(Number(number))
      return
    }
    this.#stretch(Number(number))
    // pandas writes 12 as 12.0 in a column that has gaps; 12.00 is an amount.
    const digits = /^-?(\d+)(?:\.0)?$/.exec(number)?.[1]
    if (digits === undefined) {
      this.fractions = true
      this.decimals ||= /\d/.test(number)
      this.#beyondDouble ||= number.length > SAFE_DOUBLE_DIGITS + 1 && !/e/i.test(number) && !fitsDouble(number)
      return
    }
    const magnitude = digits.length > 15 ? BigInt(digits) : Number(digits)
    if (magnitude > this.#largest) this.#largest = magnitude
  }

  /** Takes a result of `readNumber` from a file that does not say which cells are numbers. */
  addSpelling(number: string): void {
    const point = number.indexOf('.')
    if (point < 0 || /e/i.test(number)) return
    const places = number.length - point - 1
    this.#places ??= places
    this.unevenFractions ||= places !== this.#places
    if (places > 1 && number.endsWith('0')) this.padded ??= number
  }

  within(low: number, high: number): boolean {
    return this.#least >= low && this.#greatest <= high
  }

  #stretch(number: number): void {
    if (number < this.#least) this.#least = number
    if (number > this.#greatest) this.#greatest = number
  }

  get type(): string {
    if (this.padded && this.unevenFractions) return 'numeric'
    if (this.fractions) return this.#beyondDouble || this.#largest > 2 ** 53 ? 'numeric' : 'double precision'
    if (this.#largest < 2 ** 31) return 'integer'
    return this.#largest < 2 ** 63 ? 'bigint' : 'numeric'
  }
}
