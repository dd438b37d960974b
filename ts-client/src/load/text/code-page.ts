import { analyse } from 'chardet'
import iconv from 'iconv-lite'
import { BadValue, excerpt } from '../errors.js'

export const WESTERN = 'windows-1252'

/** A word of Western European text takes its accents from one language. */
const ALPHABETS = ['àâæçéèêëîïôœùûüÿ', 'äöüßé', 'áéíóúüñ', 'áàâãçéêíóôõúü', 'àèéìíòóùúïç', 'åäöæøé'].map(
  (letters) => new RegExp(`^[a-z${letters}]+$`, 'i'),
)
/** Signs that stand beside words, and never inside one. */
const SIGNS = /^[‘“„«¿¡£€¥§©±µ]+|[”“»®™°²³ºª€¢½¼¾]+$/g
const COMMON = [WESTERN, 'windows-1250', 'windows-1251', 'macintosh', 'cp850', 'shift_jis', 'gb18030', 'euc-kr']
const SURE = 60
const CLEAR_LEAD = 20

function isWesternWord(word: string): boolean {
  const letters = word.replace(SIGNS, '')
  if (/^[a-z]*$/i.test(letters)) return true
  const oddCase = /\p{Ll}(?![A-Z])\p{Lu}|^(?![A-Z])\p{Lu}\p{Lu}\p{Ll}/u.test(letters)
  return !oddCase && !/[^a-z]{3}/i.test(letters.replace(/[üöä]ß/g, '')) && ALPHABETS.some((each) => each.test(letters))
}

function isWestern(bytes: Buffer): boolean {
  const words = iconv.decode(bytes, WESTERN).split(/[^A-Za-z\x80-\uffff]|[\xa0’–—…·×•´]/)
  const accented = words.filter((word) => /[\x80-\uffff]/.test(word))
  return accented.filter((word) => !isWesternWord(word)).length <= accented.length / 20
}

/** Whether bytes hold the accented letters or the punctuation of UTF-8, which no Western word does. */
export function indexOfUtf8(bytes: Buffer): number {
  return bytes.toString('latin1').search(/\xc3[\x80-\xbf]|\xe2\x80[\x80-\xbf]/)
}

/** The code page of text that is not UTF-8, if the text leaves no reasonable doubt. */
export function detectCodePage(bytes: Buffer): string {
  // Digits and vectors would drown the statistics of the words.
  const phrases = (bytes.toString('latin1').match(/[ @-~\x80-\xff]+/g) ?? []).filter((run) => /[\x80-\xff]/.test(run))
  const sample = Buffer.from(phrases.join(' ').slice(0, 64 * 1024), 'latin1')
  if (isWestern(sample)) return WESTERN

  const fits = (name: string) => iconv.encodingExists(name) && !/[\ufffd\x80-\x9f]/.test(iconv.decode(sample, name))
  const ranked = analyse(sample)
    .map(({ name, confidence }) => ({ name: windowsName(name), confidence }))
    .filter(({ name }) => !name.startsWith('utf') && fits(name))
  const [best, next] = ranked
  const lead = (best?.confidence ?? 0) - (next?.confidence ?? 0)
  if (best && best.confidence >= SURE && lead >= CLEAR_LEAD) return best.name

  const first = Buffer.from(phrases[0] ?? '', 'latin1')
  const names = new Set([...ranked.slice(0, 2).map(({ name }) => name), ...COMMON.filter(fits)])
  const readings = [...names].slice(0, 6).map((name) => `${excerpt(iconv.decode(first, name))} in ${name}`)
  throw new BadValue(
    `the text is not UTF-8 and may be ${readings.join(', ') || 'in any code page'}; choose with --encoding`,
  )
}

/** Windows extends these character sets, and it is Windows that still writes them. */
function windowsName(name: string): string {
  const lower = name.toLowerCase()
  return { 'iso-8859-1': WESTERN, 'iso-8859-9': 'windows-1254' }[lower] ?? lower
}
