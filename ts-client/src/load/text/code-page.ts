import { analyse } from 'chardet'
import iconv from 'iconv-lite'
import { BadValue, excerpt } from '../errors.js'

export const WESTERN = 'windows-1252'

/** For each Latin code page, the accented letters of its languages. A word takes them from one language. */
const ALPHABETS: Record<string, readonly string[]> = {
  [WESTERN]: ['àâæçéèêëîïôœùûüÿ', 'äöüßé', 'áéíóúüñ', 'áàâãçéêíóôõúü', 'àèéìíòóùúïç', 'åäöæøé'],
  'windows-1250': ['ąćęłńóśźż', 'áäčďéěíĺľňóôŕřšťúůýž', 'áéíóöőúüű', 'čćđšž', 'ăâîşţ'],
  'windows-1254': ['âçğıİîöşûü'],
}
/** Signs that stand beside words, and never inside one. */
const SIGNS = /^[‘“„«¿¡£€¥§©±µ]+|[”“»®™°²³ºª€¢½¼¾]+$/g
const COMMON = [WESTERN, 'windows-1250', 'windows-1251', 'macintosh', 'cp850', 'shift_jis', 'gb18030', 'euc-kr']
/** The statistics of letters decide from this confidence on, if it is also so many times the next one. */
const SURE = 25
const CLEAR_LEAD = 3
/** Fewer bytes beyond ASCII than this fit some other script by chance. */
const ENOUGH_BYTES = 24

/** Whether nearly all accented words, read in a Latin code page, are spelled as some language would. */
function readsAsWords(bytes: Buffer, codePage: string): boolean {
  const alphabets = (ALPHABETS[codePage] ?? []).map((letters) => new RegExp(`^[a-z${letters}]*$`, 'i'))
  const isWord = (word: string) => {
    const letters = word.replace(SIGNS, '')
    const oddCase = /\p{Ll}(?![A-Z])\p{Lu}|^(?![A-Z])\p{Lu}\p{Lu}\p{Ll}/u.test(letters)
    // Other scripts turn into nothing but accented letters.
    const foreign = codePage === WESTERN && /[^a-z]{3}/i.test(letters)
    return !oddCase && !foreign && alphabets.some((alphabet) => alphabet.test(letters))
  }
  const words = iconv.decode(bytes, codePage).split(/[^A-Za-z\x80-\uffff]|[\xa0’–—…·×•´]/)
  const accented = words.filter((word) => /[\x80-\uffff]/.test(word))
  return accented.filter((word) => !isWord(word)).length <= accented.length / 20
}

/** Finds an accented letter or a punctuation mark of UTF-8, whose bytes no Western word has. */
export function indexOfUtf8(bytes: Buffer): number {
  return bytes.toString('latin1').search(/\xc3[\x80-\xbf]|\xe2\x80[\x80-\xbf]/)
}

/** The code page of text that is not UTF-8, if the text leaves no reasonable doubt. */
export function detectCodePage(bytes: Buffer): string {
  // Digits and vectors would drown the statistics of the words.
  const phrases = (bytes.toString('latin1').match(/[ @-~\x80-\xff]+/g) ?? []).filter((run) => /[\x80-\xff]/.test(run))
  const sample = Buffer.from(phrases.join(' ').slice(0, 64 * 1024), 'latin1')
  if (readsAsWords(sample, WESTERN)) return WESTERN

  const fits = (name: string) => iconv.encodingExists(name) && !/[\ufffd\x80-\x9f]/.test(iconv.decode(sample, name))
  const ranked = analyse(sample)
    .map(({ name, confidence }) => ({ name: windowsName(name), confidence }))
    .filter(({ name }) => !name.startsWith('utf') && fits(name))
  const [best, next] = ranked
  if (best) {
    const enough = sample.filter((byte) => byte >= 0x80).length >= ENOUGH_BYTES
    const clear = enough && best.confidence >= Math.max(SURE, CLEAR_LEAD * (next?.confidence ?? 0))
    if (best.name in ALPHABETS ? readsAsWords(sample, best.name) : clear) return best.name
  }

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
  return { 'iso-8859-1': WESTERN, 'iso-8859-7': 'windows-1253', 'iso-8859-9': 'windows-1254' }[lower] ?? lower
}
