import { createReadStream, createWriteStream, type Stats } from 'node:fs'
import { type FileHandle, mkdtemp, open, rm, stat } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { Readable } from 'node:stream'
import { pipeline } from 'node:stream/promises'
import { createGunzip } from 'node:zlib'
import { errorCode, errorMessage } from '../../error.js'
import { LoadError } from '../errors.js'

const CHUNK_BYTES = 256 * 1024
const REASONS: Record<string, string> = { ENOENT: 'there is no such file', EACCES: 'permission denied' }

/** A file that can be read any number of times, through gzip if it is compressed. */
export class InputFile {
  /** How far the latest reading has come, in bytes on disk. */
  position = 0

  private constructor(
    private handle: FileHandle,
    private stats: Stats,
    private gzipped: boolean,
  ) {}

  static async open(path: string, signal: AbortSignal | undefined): Promise<InputFile> {
    try {
      const stats = await stat(path)
      if (stats.isDirectory()) throw new Error('it is a folder; load its files one at a time')
      return await (stats.isFile() ? InputFile.#of(await open(path)) : InputFile.spool(createReadStream(path), signal))
    } catch (cause) {
      signal?.throwIfAborted()
      throw new LoadError(`cannot read ${path}: ${REASONS[errorCode(cause) ?? ''] ?? errorMessage(cause)}`, { cause })
    }
  }

  /** Keeps a stream in a temporary file, which has no name by the time that it holds data. */
  static async spool(stream: AsyncIterable<Uint8Array | string>, signal: AbortSignal | undefined): Promise<InputFile> {
    const folder = await mkdtemp(join(tmpdir(), 'acorn-load-'))
    const handle = await open(join(folder, 'input'), 'w+').finally(() => rm(folder, { recursive: true }))
    try {
      await pipeline(stream, createWriteStream('', { fd: handle.fd, autoClose: false }), { signal })
    } catch (error) {
      await handle.close().catch(() => {})
      throw error
    }
    return InputFile.#of(handle)
  }

  static async #of(handle: FileHandle): Promise<InputFile> {
    const { buffer } = await handle.read(Buffer.alloc(3), 0, 3, 0)
    // With the compression method, since an .fvecs file may start with any two bytes.
    return new InputFile(handle, await handle.stat(), buffer.toString('hex') === '1f8b08')
  }

  get size(): number {
    return this.stats.size
  }

  async *chunks(): AsyncGenerator<Buffer, void> {
    if (!this.gzipped) return yield* this.#stored()
    const gunzip = createGunzip({ chunkSize: CHUNK_BYTES })
    // A failure on either side ends the iteration below.
    pipeline(Readable.from(this.#stored(), { highWaterMark: 1 }), gunzip).catch(() => {})
    try {
      yield* gunzip
    } catch (cause) {
      if (!errorCode(cause)?.startsWith('Z_')) throw cause
      throw new LoadError(`the gzip file is damaged or cut short: ${errorMessage(cause)}`, { cause })
    }
  }

  /** The first `length` bytes of the content, or all of a shorter one. */
  async head(length: number): Promise<Buffer> {
    let head = Buffer.alloc(0)
    for await (const chunk of this.chunks()) {
      head = Buffer.concat([head, chunk])
      if (head.length >= length) break
    }
    return head.subarray(0, length)
  }

  /** Call before `read`: a gzip stream has no offsets. */
  async makeSeekable(signal: AbortSignal | undefined): Promise<void> {
    if (!this.gzipped) return
    const plain = await InputFile.spool(this.chunks(), signal)
    await this.close()
    this.handle = plain.handle
    this.stats = plain.stats
    this.gzipped = false
  }

  /** The result starts an ArrayBuffer of its own, and is short at the end of the file. */
  async read(offset: number, length: number): Promise<Buffer> {
    const buffer = Buffer.allocUnsafeSlow(Math.max(0, Math.min(length, this.size - offset)))
    for (let filled = 0; filled < buffer.length; ) {
      const { bytesRead } = await this.handle.read(buffer, filled, buffer.length - filled, offset + filled)
      if (bytesRead === 0) throw changed()
      filled += bytesRead
    }
    return buffer
  }

  close(): Promise<void> {
    return this.handle.close()
  }

  async *#stored(): AsyncGenerator<Buffer, void> {
    let next = this.read(0, CHUNK_BYTES)
    for (let offset = 0; offset < this.size; ) {
      const chunk = await next
      offset += chunk.length
      this.position = offset
      // The disk works while this chunk is parsed; a reader that stops early never awaits it.
      next = this.read(offset, CHUNK_BYTES)
      next.catch(() => {})
      yield chunk
    }
    const now = await this.handle.stat()
    if (now.size !== this.size || now.mtimeMs !== this.stats.mtimeMs) throw changed()
  }
}

function changed(): LoadError {
  return new LoadError('the file changed while it was read; load it once it is complete')
}
