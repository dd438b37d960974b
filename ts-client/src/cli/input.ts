import { readFile } from 'node:fs/promises'
import { buffer } from 'node:stream/consumers'
import { AcornError, errorCode } from '../error.js'

/** The text of a small file, or of standard input for `-`. */
export async function readText(path: string): Promise<string> {
  const bytes = await (path === '-' ? buffer(process.stdin) : readFile(path)).catch((cause: unknown) => {
    throw new AcornError(`cannot read ${path}: ${errorCode(cause) === 'ENOENT' ? 'no such file' : errorCode(cause)}`, {
      cause,
    })
  })
  // PowerShell's > writes UTF-16. The decoder drops a byte-order mark.
  return new TextDecoder(bytes[0] === 0xff && bytes[1] === 0xfe ? 'utf-16le' : 'utf-8').decode(bytes)
}

/** The lines that hold something, with their numbers. `#` begins a comment line. */
export async function readLines(path: string): Promise<{ number: number; text: string }[]> {
  const lines = (await readText(path)).split(/\r\n?|\n/).map((text, at) => ({ number: at + 1, text: text.trim() }))
  return lines.filter(({ text }) => text !== '' && !text.startsWith('#'))
}
