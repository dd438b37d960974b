import { fbinSource } from './binary/fbin.js'
import { npySource } from './binary/npy.js'
import { vecsSource } from './binary/vecs.js'
import { LoadError, type Note } from './errors.js'
import { detectFormat } from './file/format.js'
import type { InputFile } from './file/input-file.js'
import type { FileFormat, LoadFileOptions } from './options.js'
import type { Source } from './source.js'
import { withVectorColumn } from './vector-column.js'

const STARTS_AS_JSON = /^\s*(?:(?:```|\/\/).*\s+)*(?:\{\s*["}]|\[\s*[[{\]])/

const CSV: FileFormat[] = ['csv', 'tsv']
const JSON_TEXT: FileFormat[] = ['json', 'jsonl']
const TABLES: FileFormat[] = [...CSV, ...JSON_TEXT, 'parquet', 'arrow']

/** The options that only some formats can follow. */
const LIMITED: [option: keyof LoadFileOptions, flag: string, formats: FileFormat[]][] = [
  ['delimiter', '--delimiter', CSV],
  ['header', '--header, --no-header or --columns', CSV],
  ['quotes', '--quotes or --no-quotes', CSV],
  ['escapes', '--escapes or --no-escapes', CSV],
  ['nulls', '--null', CSV],
  ['recordsKey', '--records-key', JSON_TEXT],
  ['jsonLayout', '--json-layout', JSON_TEXT],
  ['encoding', '--encoding', [...CSV, ...JSON_TEXT]],
  ['vectorFrom', '--vector-from', TABLES],
  ['decimal', '--decimal', TABLES],
  ['dateOrder', '--date-order', TABLES],
]

function checkOptions(format: FileFormat, options: LoadFileOptions): void {
  for (const [option, flag, formats] of LIMITED) {
    const value = options[option]
    if (value === undefined || (Array.isArray(value) && value.length === 0) || formats.includes(format)) continue
    throw new LoadError(`${flag} does not apply to a file read as ${format}, only to ${formats.join(', ')}`)
  }
}

// The libraries for Parquet, Arrow and code pages are slow to load, so only their users wait for them.
async function readerFor(
  file: InputFile,
  format: FileFormat | undefined,
  options: LoadFileOptions,
  note: Note,
): Promise<Source> {
  if (format && !CSV.includes(format)) checkOptions(format, options)
  switch (format) {
    case 'npy':
      return npySource(file, options)
    case 'fvecs':
    case 'bvecs':
      return vecsSource(file, format, options.vectorColumn)
    case 'fbin':
    case 'u8bin':
    case 'i8bin':
      return fbinSource(file, format, options)
    case 'parquet':
      return (await import('./parquet/source.js')).parquetSource(file, options)
    case 'arrow':
      return (await import('./arrow/source.js')).arrowSource(file, options)
  }
  const text = await (await import('./text/text-file.js')).openText(file, options.encoding, note)
  const isJson =
    format === 'json' || format === 'jsonl' || (!options.format && STARTS_AS_JSON.test(text.sample.slice(0, 4096)))
  checkOptions(isJson ? 'json' : 'csv', options)
  return isJson
    ? (await import('./json/source.js')).jsonSource(text, format === 'jsonl', options, note)
    : (await import('./csv/source.js')).csvSource(text, format === 'tsv', options, note)
}

/** The rows of one file, whatever its format. */
export async function openSource(file: InputFile, name: string, options: LoadFileOptions, note: Note): Promise<Source> {
  const head = await file.head(512)
  if (head.length === 0) throw new LoadError('the file is empty')
  const source = await readerFor(file, options.format ?? detectFormat(name, head), options, note)
  return withVectorColumn(source, options, note)
}
