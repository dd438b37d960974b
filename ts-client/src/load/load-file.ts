import { fileURLToPath } from 'node:url'
import { LoadError } from './errors.js'
import { InputFile } from './file/input-file.js'
import { listFiles } from './file/paths.js'
import { FileSet } from './file-set.js'
import { checkChoice, loadSource } from './load-source.js'
import { openSource } from './open-source.js'
import { FILE_FORMATS, JSON_LAYOUTS, type LoadFileOptions, type LoadProgress, type LoadResult } from './options.js'
import type { Source } from './source.js'
import { type LoadTarget, withClient } from './table/transaction.js'

type Path = string | URL
type Stream = AsyncIterable<Uint8Array | string>

const isStream = (input: Path | readonly Path[] | Stream): input is Stream => Symbol.asyncIterator in Object(input)

/**
 * Streams files into a new or existing table through binary COPY, in one transaction.
 *
 * ```ts
 * const { rows, columns, notes } = await loadFile(pool, 'items.csv.gz', { table: 'items', primaryKey: 'id' })
 * ```
 *
 * It takes a file, a folder, a glob, or a list of these, and reads CSV, TSV, JSON Lines, JSON, Parquet, Arrow,
 * word2vec text, `.npy`, `.fvecs`, `.bvecs` and `.fbin`, gzipped or not.
 * A stream is kept in a temporary file first, since a load may read its input twice.
 */
export async function loadFile(
  db: LoadTarget,
  input: Path | readonly Path[] | Stream,
  options: LoadFileOptions,
): Promise<LoadResult> {
  const started = performance.now()
  checkChoice('the format', options.format, FILE_FORMATS)
  checkChoice('the JSON layout', options.jsonLayout, JSON_LAYOUTS)
  const notes = new Set<string>()
  const note = (text: string) => void notes.add(text)

  async function load(source: Source, bytes: { position: number; size: number }): Promise<LoadResult> {
    const onProgress = (progress: LoadProgress) =>
      options.onProgress?.({ ...progress, bytes: bytes.position, totalBytes: bytes.size })
    const result = await withClient(db, (client) => loadSource(client, source, { ...options, onProgress }))
    return { ...result, notes: [...notes, ...result.notes], seconds: (performance.now() - started) / 1000 }
  }
  async function loadOne(file: InputFile, name: string): Promise<LoadResult> {
    try {
      return await load(await openSource(file, name, options, note), file)
    } finally {
      await file.close()
    }
  }

  if (isStream(input)) return loadOne(await InputFile.spool(input, options.signal), '')
  const paths = [input].flat().map((path) => (path instanceof URL ? fileURLToPath(path) : path))
  const files = await listFiles(paths, options.format !== undefined, note)
  const [first] = files
  if (!first) throw new LoadError('the list of files is empty')
  if (files.length === 1 && first.partition.size === 0) {
    return loadOne(await InputFile.open(first.path, options.signal), first.path)
  }
  const set = new FileSet(options, note)
  return load(await set.open(files), set)
}
