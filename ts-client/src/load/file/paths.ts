import { stat } from 'node:fs/promises'
import { basename, dirname, extname, isAbsolute, join, resolve } from 'node:path'
import { unescape as decodeName } from 'node:querystring'
import { counted } from '../../text/format.js'
import { LoadError, type Note } from '../errors.js'
import { formatOfName } from './format.js'

export interface InputPath {
  path: string
  /** The columns that a partitioned data set keeps in its folders' names, as in `lang=en/part-0.parquet`. */
  partition: Map<string, string | null>
}

/** What Spark, Hive and Hugging Face write beside the data. Hidden files are never listed. */
const BOOKKEEPING = /(?:^|\/)_[^/=]*(?:\/|$)|(?:^|\/)(?:dataset_infos?|dataset_dict|state)\.json$|\.md$/i

/** part-2 comes before part-10. */
const inOrder = (names: string[]) => names.sort(new Intl.Collator('en', { numeric: true }).compare)

function partitionOf(path: string): InputPath['partition'] {
  const partition: InputPath['partition'] = new Map()
  for (const folder of dirname(path).split(/[/\\]/)) {
    const [, name, value = ''] = /^([^=]+)=(.*)$/.exec(folder) ?? []
    if (name)
      partition.set(decodeName(name), /^(?:__HIVE_DEFAULT_PARTITION__|NULL)$/.test(value) ? null : decodeName(value))
  }
  return partition
}

/** The data files in a folder and below it, which must be of one format. */
async function listFolder(folder: string, formatGiven: boolean, note: Note): Promise<InputPath[]> {
  const { glob } = await import('tinyglobby')
  const all = inOrder(await glob('**', { cwd: folder })).filter((name) => !BOOKKEEPING.test(name))
  const known = all.filter(formatOfName)
  const names = formatGiven && known.length === 0 ? all : known
  const [first] = names
  if (first === undefined)
    throw new LoadError(`the folder ${folder} has no file of a known format; name one with --format`)
  const other = names.find((name) => formatOfName(name) !== formatOfName(first))
  if (other !== undefined) {
    throw new LoadError(
      `the folder ${folder} has several formats, as ${first} and ${other}; choose with a glob such as '${join(folder, `**/*${extname(first)}`)}'`,
    )
  }
  const unknown = names === all ? [] : all.filter((name) => !formatOfName(name))
  if (unknown[0])
    note(`left out ${counted(unknown.length, 'file')} of no known format in ${folder}, such as ${basename(unknown[0])}`)
  return names.map((name) => ({ path: join(folder, name), partition: partitionOf(name) }))
}

/** The files that paths, folders and globs name, each once. A file's own name is never taken for a glob. */
export async function listFiles(paths: readonly string[], formatGiven: boolean, note: Note): Promise<InputPath[]> {
  const files = new Map<string, InputPath>()
  for (const path of paths) {
    const stats = await stat(path).catch(() => undefined)
    let found: InputPath[] = [{ path, partition: paths.length > 1 ? partitionOf(path) : new Map() }]
    if (stats?.isDirectory()) found = await listFolder(path, formatGiven, note)
    else if (!stats && /[*?[{]/.test(path)) {
      const { glob } = await import('tinyglobby')
      const matches = inOrder(await glob(path, { expandDirectories: false, absolute: isAbsolute(path) }))
      if (matches.length === 0) throw new LoadError(`no file matches ${path}`)
      found = matches.map((match) => ({ path: match, partition: partitionOf(match) }))
    }
    for (const file of found) {
      if (files.has(resolve(file.path))) note('read each file once, though some are named twice')
      else files.set(resolve(file.path), file)
    }
  }
  return [...files.values()]
}
