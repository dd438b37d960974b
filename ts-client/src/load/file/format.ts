import { LoadError } from '../errors.js'
import { FILE_FORMATS, type FileFormat } from '../options.js'

const EXTENSIONS = new Map<string, FileFormat>([
  ...FILE_FORMATS.map((format) => [format, format] as const),
  ['tab', 'tsv'],
  ['vec', 'csv'],
  ['ndjson', 'jsonl'],
  ['pq', 'parquet'],
  ['arrows', 'arrow'],
  ['feather', 'arrow'],
  ['ipc', 'arrow'],
])

export function formatOfName(name: string): FileFormat | undefined {
  return EXTENSIONS.get(/\.(\w+?)(?:\.gz)?$/.exec(name.toLowerCase())?.[1] ?? '')
}

/** First bytes, as Latin-1, of files that people bring and the loader does not read. */
const FOREIGN: [signature: string, advice: string][] = [
  ['PK\x03\x04', 'a zip archive, such as .xlsx or .npz; save the sheet as CSV, or unzip it'],
  ['\xd0\xcf\x11\xe0', 'an Excel workbook; save the sheet as CSV'],
  ['\x28\xb5\x2f\xfd', 'compressed with zstd; pipe it in with zstdcat'],
  ['\xfd7zXZ', 'compressed with xz; pipe it in with xzcat'],
  ['BZh91AY', 'compressed with bzip2; pipe it in with bzcat'],
  ['\x89HDF', 'HDF5; save the array with numpy.save'],
  ['FEA1', 'Feather version 1; save it as version 2 or as Parquet'],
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
  if (start.startsWith('ARROW1') || start.startsWith('\xff\xff\xff\xff')) return 'arrow'
  if (/^\d+ \d+\n/.test(start) && head.some((byte) => byte < 9)) {
    throw new LoadError("the file is word2vec's binary form; save it as text, with binary=False")
  }
  const foreign = FOREIGN.find(([signature]) => start.startsWith(signature))
  if (foreign) throw new LoadError(`the file is ${foreign[1]}`)
  if (start.startsWith('ustar', 257) && start.includes('\0'))
    throw new LoadError('the file is a tar archive; unpack it')
  return formatOfName(name)
}
