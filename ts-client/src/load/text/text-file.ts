import { LoadError, type Note } from '../errors.js'
import type { InputFile } from '../file/input-file.js'
import { decodeText } from './decode.js'
import { TextWindow } from './text-window.js'

/** Enough for a title, a header and several rows of the longest vectors. */
const SAMPLE_CHARACTERS = 1024 * 1024

/** A text file and its first part, from which the readers learn its layout. */
export interface TextFile {
  sample: string
  /** Whether the sample is all of the file. */
  complete: boolean
  /** Starts at the top. The caller closes the window. */
  open(): TextWindow
  /** The same file with a sample of at least this many characters. */
  withSample(characters: number): Promise<TextFile>
}

const DECOMPOSED = /.[\u0300-\u036f\u3099\u309a\u1160-\u11ff]+/gu

export function accentComposer(note: Note): (text: string) => string {
  return (text) => {
    const composed = text.replace(DECOMPOSED, (letter) => letter.normalize('NFC'))
    if (composed !== text) note('joined letters and their separate accents (--verbatim keeps them apart)')
    return composed
  }
}

export async function openText(file: InputFile, encoding: string | undefined, note: Note): Promise<TextFile> {
  const open = () => new TextWindow(decodeText(file.chunks(), encoding, note))
  const withSample = async (characters: number): Promise<TextFile> => {
    const window = open()
    await window.extend(characters).finally(() => window.close())
    return { sample: window.text, complete: window.ended, open, withSample }
  }
  const text = await withSample(SAMPLE_CHARACTERS)
  if (!text.complete && text.sample.trim() === '') throw new LoadError('the file starts with over 1 MB of blank lines')
  return text
}
