import { createReadStream, createWriteStream, type Stats } from 'node:fs'
import { type FileHandle, mkdtemp, open, rm, stat } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { pipeline } from 'node:stream/promises'
import { createGunzip } from 'node:zlib'
import { errorCode, errorMessage } from '../../error.js'
import { LoadError } from '../errors.js'

const READ_BYTES = 1024 * 1024
/** Text made from a chunk of this size dies young, where V8 frees it at almost no cost. */
const CHUNK_BYTES = 64 * 1024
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

  /** A chunk is valid until the next one is asked for. */
  async *chunks(): AsyncGenerator<Buffer, void> {
    for await (const block of this.gzipped ? this.#inflated() : this.#stored()) {
      for (let at = 0; at < block.length; at += CHUNK_BYTES) yield block.subarray(at, at + CHUNK_BYTES)
    }
  }

  async *#inflated(): AsyncGenerator<Buffer, void> {
    const gunzip = createGunzip({ chunkSize: READ_BYTES })
    // A failure on either side ends the iteration below.
    pipeline(copies(this.#stored()), gunzip).catch(() => {})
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
    const plain = await InputFile.spool(this.#inflated(), signal)
    await this.close()
    this.handle = plain.handle
    this.stats = plain.stats
    this.gzipped = false
  }

  /** The result starts an ArrayBuffer of its own, and is short at the end of the file. */
  read(offset: number, length: number): Promise<Buffer> {
    return this.#fill(Buffer.allocUnsafeSlow(Math.max(0, Math.min(length, this.size - offset))), offset)
  }

  async #fill(buffer: Buffer, offset: number): Promise<Buffer> {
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
    // Two buffers take turns: the disk fills one while the other is parsed, and no new memory is touched.
    const buffers = [0, 1].map(() => Buffer.allocUnsafeSlow(Math.min(READ_BYTES, this.size)))
    const start = (offset: number) =>
      this.#fill((buffers.reverse()[0] as Buffer).subarray(0, this.size - offset), offset)
    let next = start(0)
    for (let offset = 0; offset < this.size; ) {
      const block = await next
      offset += block.length
      this.position = offset
      next = start(offset)
      // A reader that stops early never awaits it.
      next.catch(() => {})
      yield block
    }
    const now = await this.handle.stat()
    if (now.size !== this.size || now.mtimeMs !== this.stats.mtimeMs) throw changed()
  }
}

async function* copies(blocks: AsyncIterable<Buffer>): AsyncGenerator<Buffer, void> {
  for await (const block of blocks) yield Buffer.from(block)
}

function changed(): LoadError {
  return new LoadError('the file changed while it was read; load it once it is complete')
}
