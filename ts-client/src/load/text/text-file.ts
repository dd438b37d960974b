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
}

export async function openText(
  file: InputFile,
  encoding: string | undefined,
  note: (text: string) => void,
): Promise<TextFile> {
  const open = () => new TextWindow(decodeText(file.chunks(), encoding, note))
  const window = open()
  await window.extend(SAMPLE_CHARACTERS).finally(() => window.close())
  return { sample: window.text, complete: window.ended, open }
}
