import { isAscii, isUtf8 } from 'node:buffer'
import iconv from 'iconv-lite'
import { BadValue, LoadError } from '../errors.js'
import { detectCodePage, indexOfUtf8, WESTERN } from './code-page.js'

const MARKS: [hex: string, encoding: string][] = [
  ['efbbbf', 'utf-8'],
  ['fffe0000', 'utf-32le'],
  ['0000feff', 'utf-32be'],
  ['fffe', 'utf-16le'],
  ['feff', 'utf-16be'],
]

/** The encoding that the first bytes declare, or that the zero bytes of UTF-16 give away. */
function markedEncoding(head: Buffer): string | undefined {
  const hex = head.toString('hex', 0, 4)
  const marked = MARKS.find(([mark]) => hex.startsWith(mark))?.[1]
  if (marked) return marked
  const sample = head.subarray(0, 512)
  const [even = 0, odd = 0] = [0, 1].map((side) => sample.filter((byte, at) => byte === 0 && at % 2 === side).length)
  if (Math.max(even, odd) < sample.length / 4 || Math.min(even, odd) > sample.length / 32) return undefined
  return odd > even ? 'utf-16le' : 'utf-16be'
}

/** Where the last character starts, if more of it may follow. */
function wholeLength(bytes: Buffer): number {
  for (let at = bytes.length - 1; at >= Math.max(0, bytes.length - 3) && (bytes[at] as number) >= 0x80; at--) {
    if ((bytes[at] as number) >= 0xc0) return at
  }
  return bytes.length
}

function validUtf8Length(bytes: Buffer): number {
  const again = Buffer.from(bytes.toString())
  return bytes.findIndex((byte, at) => byte !== again[at])
}

/**
 * Turns a file's bytes into text. ASCII leaves the encoding open, so it is settled by the first
 * other bytes, however late. On a bad byte it gives the text before it, then throws BadValue.
 */
class Decoder {
  #encoding: string | undefined
  #legacy: ReturnType<typeof iconv.getDecoder> | undefined
  #guessed = false
  #rest: Buffer = Buffer.alloc(0)

  constructor(
    encoding: string | undefined,
    private readonly note: (text: string) => void,
  ) {
    if (encoding !== undefined) this.#choose(encoding)
  }

  /** An empty chunk is the end of the file. */
  *decode(chunk: Buffer): Generator<string, void> {
    if (this.#legacy) return yield* this.#decodeLegacy(chunk)
    const bytes = this.#rest.length > 0 ? Buffer.concat([this.#rest, chunk]) : chunk
    const whole = bytes.subarray(0, chunk.length > 0 ? wholeLength(bytes) : bytes.length)
    this.#rest = Buffer.from(bytes.subarray(whole.length))
    if (isAscii(whole)) return yield whole.toString('latin1')
    if (isUtf8(whole)) {
      this.#encoding = 'utf-8'
      return yield whole.toString()
    }

    const text = whole.toString()
    const broken = text.split('\ufffd').length - 1
    const sound = text.match(/[\x80-\ufffc]/g)?.length ?? 0
    // Text in a two-byte code page is valid UTF-8 here and there; Western text never is.
    const mostlyUtf8 = sound >= broken || (indexOfUtf8(whole) >= 0 && broken < 8)
    if (this.#encoding !== undefined || mostlyUtf8) {
      const bad = validUtf8Length(whole)
      yield whole.toString('utf8', 0, bad < 0 ? whole.length : bad)
      throw strayByte(whole.at(bad))
    }
    const ascii = bytes.findIndex((byte) => byte >= 0x80)
    yield bytes.toString('latin1', 0, ascii)
    const name = detectCodePage(bytes)
    this.note(`the file is not UTF-8; read it as ${name} (--encoding names another)`)
    this.#choose(name)
    this.#guessed = true
    yield* this.#decodeLegacy(bytes.subarray(ascii))
  }

  *#decodeLegacy(chunk: Buffer): Generator<string, void> {
    const mixed = this.#guessed && this.#encoding === WESTERN ? indexOfUtf8(chunk) : -1
    const bytes = mixed < 0 ? chunk : chunk.subarray(0, mixed)
    const text = (chunk.length > 0 ? this.#legacy?.write(Buffer.from(bytes)) : this.#legacy?.end()) ?? ''
    const bad = /^utf/i.test(this.#encoding ?? '') ? -1 : text.indexOf('\ufffd')
    yield bad < 0 ? text : text.slice(0, bad)
    if (mixed >= 0) throw new BadValue(`this line is UTF-8, but others are ${WESTERN}; save the file in one encoding`)
    if (bad >= 0)
      throw new BadValue(`a byte is not valid in ${this.#encoding}; name the file's encoding with --encoding`)
  }

  #choose(encoding: string): void {
    this.#encoding = encoding
    if (/^utf-?8(?:-sig)?$/i.test(encoding)) return
    if (!iconv.encodingExists(encoding)) {
      throw new LoadError(`"${encoding}" is not a known encoding, such as utf-8, windows-1252 or shift_jis`)
    }
    this.#legacy = iconv.getDecoder(encoding)
  }
}

function strayByte(byte = 0): BadValue {
  return new BadValue(
    `byte 0x${byte.toString(16)} is not UTF-8; correct it, or name the file's encoding with --encoding`,
  )
}

/** The text of a file, without its byte-order mark, which outranks `encoding`. */
export async function* decodeText(
  chunks: AsyncIterable<Buffer>,
  encoding: string | undefined,
  note: (text: string) => void,
): AsyncGenerator<string, void> {
  let decoder: Decoder | undefined
  for await (const chunk of chunks) {
    const marked = decoder ? undefined : markedEncoding(chunk)
    if (!decoder && !marked && !encoding && chunk.subarray(0, 256).filter((byte) => byte < 9).length > 16) {
      throw new LoadError('the file is not text; if it is .fvecs, .bvecs or .fbin, say so with --format')
    }
    decoder ??= new Decoder(marked ?? encoding, note)
    yield* decoder.decode(marked === 'utf-8' ? chunk.subarray(3) : chunk)
  }
  if (decoder) yield* decoder.decode(Buffer.alloc(0))
}
