import { MAX_DIMENSIONS } from '../../query/vector.js'
import { excerpt, LoadError } from '../errors.js'
import type { InputFile } from '../file/input-file.js'
import type { LoadFileOptions } from '../options.js'
import type { Source } from '../source.js'
import { ELEMENT_TYPES, type ElementType } from '../values/packed.js'
import { type Matrix, matrixSource } from './matrix.js'

const MAX_HEADER_BYTES = 64 * 1024

function parseHeader(head: Buffer): Matrix {
  if (head.length < 12 || head.toString('latin1', 0, 6) !== '\x93NUMPY') {
    throw new LoadError('the file is not .npy: it does not start as numpy.save writes it')
  }
  const offset = head[6] === 1 ? 10 + head.readUInt16LE(8) : 12 + head.readUInt32LE(8)
  const text = head.toString('latin1', 10, offset)
  const descr = /'descr': *('[^']*'|\[)/.exec(text)?.[1]
  const sizes = /'shape': *\(([\d, L]*)\)/.exec(text)?.[1]
  if (descr === undefined || sizes === undefined) throw new LoadError('the header of the .npy file is damaged')
  const code = descr.slice(2, -1)
  if (!Object.hasOwn(ELEMENT_TYPES, code)) {
    const kind = descr === '[' ? 'records' : code === 'O' ? 'Python objects' : `values of type ${excerpt(code)}`
    throw new LoadError(`the array holds ${kind}, not numbers; save numpy.stack(vectors).astype("float32")`)
  }
  const shape = (sizes.match(/\d+/g) ?? []).map(Number)
  // One vector alone is a row, and a batch axis of length 1 changes nothing.
  const axes = shape.length === 1 ? [1, ...shape] : [...shape]
  while (axes.length > 2 && axes.includes(1)) axes.splice(axes.indexOf(1), 1)
  const [rows = 0, dimensions = 0] = axes
  if (axes.length !== 2 || dimensions < 1 || dimensions > MAX_DIMENSIONS) {
    throw new LoadError(
      `the array has shape (${shape.join(', ')}); expected (rows, dimensions), with 1 to ${MAX_DIMENSIONS} dimensions`,
    )
  }
  const type = code as ElementType
  const columnMajor = /'fortran_order': *True/.test(text)
  return {
    offset,
    type,
    bigEndian: descr[1] === '>',
    columnMajor,
    rows,
    dimensions,
  }
}

export async function npySource(file: InputFile, options: LoadFileOptions): Promise<Source> {
  return matrixSource(file, parseHeader(await file.head(MAX_HEADER_BYTES)), options)
}
