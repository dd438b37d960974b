import { MAX_DIMENSIONS } from '../../query/vector.js'
import { LoadError } from '../errors.js'
import type { InputFile } from '../file/input-file.js'
import type { LoadFileOptions } from '../options.js'
import type { Source } from '../source.js'
import { matrixSource } from './matrix.js'

const TYPES = { fbin: 'f4', u8bin: 'u1', i8bin: 'i1' } as const

/** The numbers of rows and of dimensions as little-endian uint32, then the rows. */
export async function fbinSource(
  file: InputFile,
  format: keyof typeof TYPES,
  options: LoadFileOptions,
): Promise<Source> {
  const head = await file.head(8)
  const [rows, dimensions] = head.length === 8 ? [head.readUInt32LE(0), head.readUInt32LE(4)] : [0, 0]
  if (dimensions < 1 || dimensions > MAX_DIMENSIONS) {
    throw new LoadError(`the file is not .${format}: it declares ${dimensions} dimensions, not 1 to ${MAX_DIMENSIONS}`)
  }
  const matrix = { offset: 8, type: TYPES[format], bigEndian: false, columnMajor: false, rows, dimensions }
  return matrixSource(file, matrix, options)
}
