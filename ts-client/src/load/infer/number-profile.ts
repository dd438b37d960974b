const MAX_DOUBLE_DIGITS = 17

/** Finds the narrowest type that holds a column's numbers without loss. */
export class NumberProfile {
  fractions = false
  #largest: number | bigint = 0
  #beyondDouble = false

  add(number: number): void {
    if (!Number.isSafeInteger(number)) this.fractions = true
    else if (Math.abs(number) > this.#largest) this.#largest = Math.abs(number)
  }

  /** Takes a result of `readNumber`. */
  addText(number: string): void {
    // pandas writes 12 as 12.0 in a column that has gaps; 12.00 is an amount.
    const digits = /^-?(\d+)(?:\.0)?$/.exec(number)?.[1]
    if (digits === undefined) {
      this.fractions = true
      if (number.length > MAX_DOUBLE_DIGITS && !/e/i.test(number)) {
        this.#beyondDouble ||= number.replace(/\D/g, '').replace(/^0+/, '').length > MAX_DOUBLE_DIGITS
      }
      return
    }
    const magnitude = digits.length > 15 ? BigInt(digits) : Number(digits)
    if (magnitude > this.#largest) this.#largest = magnitude
  }

  within(low: number, high: number): boolean {
    return this.#largest >= low && this.#largest <= high
  }

  get type(): string {
    if (this.fractions) return this.#beyondDouble || this.#largest > 2 ** 53 ? 'numeric' : 'double precision'
    if (this.#largest < 2 ** 31) return 'integer'
    return this.#largest < 2 ** 63 ? 'bigint' : 'numeric'
  }
}
