import { InvalidArgumentError } from 'commander'

/** Parses a whole number within bounds. */
export function integer(min: number, max = Number.MAX_SAFE_INTEGER): (text: string) => number {
  return (text) => {
    const value = /^\s*-?\d+\s*$/.test(text) ? Number(text) : Number.NaN
    if (value >= min && value <= max) return value
    const range = max === Number.MAX_SAFE_INTEGER ? `of at least ${min}` : `from ${min} to ${max}`
    throw new InvalidArgumentError(`Expected a whole number ${range}.`)
  }
}

export function fraction(text: string): number {
  const value = Number(text)
  if (value > 0 && value <= 1) return value
  throw new InvalidArgumentError('Expected a number above 0 and at most 1.')
}

/** Parses a number within bounds. */
export function decimal(min = Number.NEGATIVE_INFINITY, max = Number.POSITIVE_INFINITY): (text: string) => number {
  return (text) => {
    const value = text.trim() === '' ? Number.NaN : Number(text)
    if (Number.isFinite(value) && value >= min && value <= max) return value
    throw new InvalidArgumentError(`Expected a number${Number.isFinite(max) ? ` from ${min} to ${max}` : ''}.`)
  }
}

export function onOrOff(text: string): boolean {
  if (/^(on|true|off|false)$/i.test(text)) return /^(on|true)$/i.test(text)
  throw new InvalidArgumentError('Expected on or off.')
}

/** Collects a flag that may be given several times. */
export function repeated(text: string, earlier: string[] = []): string[] {
  return [...earlier, text]
}

/** Collects `a,b` or a repeated flag. A name in double quotes may hold commas. */
export function nameList(text: string, earlier: string[] = []): string[] {
  const names = (text.match(/(?:"(?:[^"]|"")*"|[^,])+/g) ?? []).map((name) => name.trim())
  const unquoted = names.map((name) => name.match(/^"(.*)"$/s)?.[1]?.replaceAll('""', '"') ?? name)
  return [...earlier, ...unquoted.filter(Boolean)]
}
