import { CompressionType, compressionRegistry } from 'apache-arrow'
import { decompressZstd } from 'hyparquet-compressors'
import lz4 from 'lz4js'

const LZ4_MAGIC = 0x184d2204
const HAS_BLOCK_CHECKSUMS = 0x10
const HAS_CONTENT_SIZE = 0x08
const STORED = 2 ** 31

/** Walks the frame here, since lz4js misplaces the checksums of blocks, which Polars writes. */
function decompressLz4(bytes: Uint8Array): Uint8Array {
  const frame = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length)
  if (frame.readUInt32LE(0) !== LZ4_MAGIC) throw new Error('a buffer is no LZ4 frame')
  const flags = frame.readUInt8(4)
  const maxBlockBytes = 2 ** (8 + 2 * ((frame.readUInt8(5) >> 4) & 7))
  const blocks: { start: number; size: number; stored: boolean }[] = []
  for (let at = flags & HAS_CONTENT_SIZE ? 15 : 7; frame.readUInt32LE(at) !== 0; ) {
    const word = frame.readUInt32LE(at)
    const size = word % STORED
    blocks.push({ start: at + 4, size, stored: word >= STORED })
    at += 4 + size + (flags & HAS_BLOCK_CHECKSUMS ? 4 : 0)
  }
  const output = new Uint8Array(blocks.length * maxBlockBytes)
  let length = 0
  for (const { start, size, stored } of blocks) {
    if (stored) output.set(frame.subarray(start, start + size), length)
    length = stored ? length + size : lz4.decompressBlock(frame, output, start, size, length)
  }
  return output.subarray(0, length)
}

/** Arrow's library ships no codecs. Its registry is global, so a decoder that the application has set stays. */
export function registerDecoders(): void {
  for (const [type, decode] of [
    [CompressionType.LZ4_FRAME, decompressLz4],
    [CompressionType.ZSTD, (bytes: Uint8Array) => new Uint8Array(decompressZstd(bytes))],
  ] as const) {
    const codec = compressionRegistry.get(type)
    if (!codec?.decode) compressionRegistry.set(type, { ...codec, decode })
  }
}
