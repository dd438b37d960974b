import type { InputFile } from '../file/input-file.js'

/**
 * Cuts a file, after its first `skip` bytes, into blocks of whole records. Each block is aligned for
 * a typed array. Only the last can be short of a record, when the file was cut.
 */
export async function* recordBlocks(file: InputFile, skip: number, recordBytes: number): AsyncGenerator<Buffer, void> {
  let rest: Buffer = Buffer.alloc(0)
  let toSkip = skip
  for await (const chunk of file.chunks()) {
    const fresh = chunk.subarray(toSkip)
    toSkip -= chunk.length - fresh.length
    const block = Buffer.allocUnsafeSlow(rest.length + fresh.length)
    block.set(rest)
    block.set(fresh, rest.length)
    const whole = block.length - (block.length % recordBytes)
    rest = block.subarray(whole)
    if (whole > 0) yield block.subarray(0, whole)
  }
  if (rest.length > 0) yield rest
}
