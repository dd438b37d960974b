import { LoadError } from '../errors.js'
import type { FileFormat } from '../options.js'

const EXTENSIONS = new Map<string, FileFormat>([
  ['csv', 'csv'],
  ['tsv', 'tsv'],
  ['tab', 'tsv'],
  ['jsonl', 'jsonl'],
  ['ndjson', 'jsonl'],
  ['json', 'json'],
  ['parquet', 'parquet'],
  ['npy', 'npy'],
  ['fvecs', 'fvecs'],
  ['bvecs', 'bvecs'],
])

/** First bytes, as Latin-1, of files that people bring and the loader does not read. */
const FOREIGN: [signature: string, advice: string][] = [
  ['PK\x03\x04', 'a zip archive, such as .xlsx or .npz; save the sheet as CSV, or unzip it'],
  ['\xd0\xcf\x11\xe0', 'an Excel workbook; save the sheet as CSV'],
  ['\x28\xb5\x2f\xfd', 'compressed with zstd; pipe it in with zstdcat'],
  ['\xfd7zXZ', 'compressed with xz; pipe it in with xzcat'],
  ['BZh91AY', 'compressed with bzip2; pipe it in with bzcat'],
  ['\x89HDF', 'HDF5; save the array with numpy.save'],
  ['ARROW1', 'Arrow; save it as Parquet'],
  ['SQLite format', 'an SQLite database; export the table as CSV'],
  ['\x80\x04\x95', 'a Python pickle; save it as Parquet or with numpy.save'],
  ['\x80\x05\x95', 'a Python pickle; save it as Parquet or with numpy.save'],
  ['version https://git-lfs', 'a Git LFS pointer; fetch the data with git lfs pull'],
  ['<!DOCTYPE', 'a web page; download the data again'],
  ['<!doctype', 'a web page; download the data again'],
]

/** The format by the first bytes, else by the extension. Undefined leaves it to the text. */
export function detectFormat(name: string, head: Buffer): FileFormat | undefined {
  const start = head.toString('latin1')
  if (start.startsWith('PAR1\x15')) return 'parquet'
  if (start.startsWith('\x93NUMPY')) return 'npy'
  const foreign = FOREIGN.find(([signature]) => start.startsWith(signature))
  if (foreign) throw new LoadError(`the file is ${foreign[1]}`)
  if (start.startsWith('ustar', 257) && start.includes('\0'))
    throw new LoadError('the file is a tar archive; unpack it')
  return EXTENSIONS.get(/\.(\w+?)(?:\.gz)?$/.exec(name.toLowerCase())?.[1] ?? '')
}
