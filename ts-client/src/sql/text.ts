// Enough of SQL's syntax to take apart lists and the expressions that the server prints.

/** A column by its name, or an expression. */
export type Term = { column: string } | { sql: string }

const QUOTED = `'(?:[^']|'')*'|"(?:[^"]|"")*"`

/** Splits at each separator that is outside quotes, parentheses and brackets, and trims the parts. */
export function splitOutside(text: string, separator: ',' | ' AND ' | ' = '): string[] {
  const parts: string[] = []
  let [depth, start] = [0, 0]
  for (const { 0: token, index } of text.matchAll(new RegExp(`${QUOTED}|[()[\\]]|${separator}`, 'g'))) {
    if (token === '(' || token === '[') depth++
    else if (token === ')' || token === ']') depth--
    else if (token === separator && depth === 0) {
      parts.push(text.slice(start, index))
      start = index + token.length
    }
  }
  return [...parts, text.slice(start)].map((part) => part.trim())
}

/** `((a) + (b))` becomes `(a) + (b)`. */
export function withoutParentheses(text: string): string {
  let depth = 0
  for (const { 0: token, index } of text.matchAll(new RegExp(`${QUOTED}|[()]`, 'g'))) {
    depth += token === '(' ? 1 : token === ')' ? -1 : 0
    if (depth > 0) continue
    return text.startsWith('(') && index === text.length - 1 ? withoutParentheses(text.slice(1, -1)) : text
  }
  return text
}

/** The names in a piece of SQL, folded as PostgreSQL folds them. Strings and type names are passed over. */
export function identifiers(text: string): Set<string> {
  const tokens = text.matchAll(/'(?:[^']|'')*'|::\w+|"((?:[^"]|"")+)"|([\p{L}_][\p{L}\p{N}_$]*)/gu)
  const fold = (name = '') => name.replace(/[A-Z]/g, (letter) => letter.toLowerCase())
  return new Set(Array.from(tokens, ([, quoted, bare]) => quoted?.replaceAll('""', '"') ?? fold(bare)))
}

/** The column, when the SQL is nothing but its name as the server prints or we quote it. */
export function columnName(sql: string): string | undefined {
  if (/^[a-z_][a-z0-9_]*$/.test(sql)) return sql
  return /^"((?:[^"]|"")+)"$/.exec(sql)?.[1]?.replaceAll('""', '"')
}
