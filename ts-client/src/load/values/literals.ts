import { checkListLength, decodeEscapes, MAX_LIST_ITEMS } from './lists.js'

const TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"|'[^'\\]*(?:\\.[^'\\]*)*'|[-\w.+]+(?::)?|[()]|,\s*\)/gs
const WORDS: Record<string, string> = { True: 'true', False: 'false', None: 'null', '(': '[', ')': ']' }

function isJson(text: string): boolean {
  try {
    JSON.parse(text)
    return true
  } catch {
    return false
  }
}

/** The server would take gigabytes to refuse such a list. Any bracket or quote starts the count again. */
function checkLists(text: string): void {
  if (text.length < 2 * MAX_LIST_ITEMS) return
  for (let at = 0, items = 1; at < text.length; at++) {
    const character = text[at]
    if (character === ',') checkListLength(++items)
    else if (character === '[' || character === ']' || character === '"') items = 1
  }
}

function jsonToken(token: string): string {
  if (token[0] === '"' || token[0] === "'") return JSON.stringify(decodeEscapes(token.slice(1, -1), false))
  // The comma of a tuple of one, and a number as a key.
  if (token[0] === ',') return ']'
  if (/^-?\d+:$/.test(token)) return `"${token.slice(0, -1)}":`
  return Object.hasOwn(WORDS, token) ? (WORDS[token] as string) : token
}

/** Text that is JSON, or the JSON for a dict or list as Python prints it, which is how pandas writes one to CSV. */
export function asJson(text: string): string | undefined {
  checkLists(text)
  if (isJson(text)) return text
  const json = /^\s*[[{]/.test(text) ? text.replace(TOKEN, jsonToken) : ''
  return isJson(json) ? json : undefined
}
