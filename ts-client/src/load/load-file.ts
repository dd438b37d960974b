import { fileURLToPath } from 'node:url'
import { npySource } from './binary/npy.js'
import { vecsSource } from './binary/vecs.js'
import { csvSource } from './csv/source.js'
import { LoadError } from './errors.js'
import { detectFormat } from './file/format.js'
import { InputFile } from './file/input-file.js'
import { jsonSource } from './json/source.js'
import { checkChoice, loadSource } from './load-source.js'
import { FILE_FORMATS, type LoadFileOptions, type LoadProgress, type LoadResult } from './options.js'
import type { Source } from './source.js'
import { type LoadTarget, withClient } from './table/transaction.js'

const STARTS_AS_JSON = /^\s*(?:(?:```|\/\/).*\s+)*(?:\{\s*["}]|\[\s*[[{\]])/

async function openSource(
  file: InputFile,
  name: string,
  options: LoadFileOptions,
  note: (text: string) => void,
): Promise<Source> {
  const head = await file.head(512)
  if (head.length === 0) throw new LoadError('the file is empty')
  const format = options.format ?? detectFormat(name, head)
  if (format === 'npy') return npySource(file, options)
  if (format === 'fvecs' || format === 'bvecs') return vecsSource(file, format, options.vectorColumn)
  // The libraries for Parquet and for code pages are slow to load, so only their users wait for them.
  if (format === 'parquet') return (await import('./parquet/source.js')).parquetSource(file, options)
  const { openText } = await import('./text/text-file.js')
  const text = await openText(file, options.encoding, note)
  const isJson =
    format === 'json' || format === 'jsonl' || (!options.format && STARTS_AS_JSON.test(text.sample.slice(0, 4096)))
  return isJson ? jsonSource(text, format === 'jsonl', options, note) : csvSource(text, format === 'tsv', options, note)
}

/**
 * Streams a file into a new or existing table through binary COPY, in one transaction.
 *
 * ```ts
 * const { rows, columns, notes } = await loadFile(pool, 'items.csv.gz', { table: 'items', primaryKey: 'id' })
 * ```
 *
 * It reads CSV, TSV, JSON Lines, JSON, Parquet, `.npy`, `.fvecs` and `.bvecs`, gzipped or not.
 * A stream is kept in a temporary file first, since a load may read its input twice.
 */
export async function loadFile(
  db: LoadTarget,
  input: string | URL | AsyncIterable<Uint8Array | string>,
  options: LoadFileOptions,
): Promise<LoadResult> {
  const started = performance.now()
  checkChoice('the format', options.format, FILE_FORMATS)
  const path = input instanceof URL ? fileURLToPath(input) : input
  const file = await (typeof path === 'string'
    ? InputFile.open(path, options.signal)
    : InputFile.spool(path, options.signal))
  try {
    const notes = new Set<string>()
    const source = await openSource(file, typeof path === 'string' ? path : '', options, (text) => notes.add(text))
    const onProgress = (progress: LoadProgress) =>
      options.onProgress?.({ ...progress, bytes: file.position, totalBytes: file.size })
    const result = await withClient(db, (client) => loadSource(client, source, { ...options, onProgress }))
    return { ...result, notes: [...notes, ...result.notes], seconds: (performance.now() - started) / 1000 }
  } finally {
    await file.close()
  }
}
