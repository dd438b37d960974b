import { createHash } from 'node:crypto'
import { existsSync, statSync } from 'node:fs'
import { resolve } from 'node:path'
import { cachedFolder } from './cache.js'
import { type Source, sourceIn } from './source.js'
import { writeSplit } from './split.js'
import { readVecs } from './vecs.js'

const MIN_ROWS = 100

/** A name that changes when the file does, so nothing cached for an older file is reused. */
export function userFileName(path: string): string {
  if (!existsSync(path)) throw new Error(`${path} does not exist`)
  const { size, mtimeMs } = statSync(path)
  const digest = createHash('sha256').update(`${resolve(path)} ${size} ${mtimeMs}`)
  return `file_${digest.digest('hex').slice(0, 8)}`
}

/** Any `.fvecs` or `.bvecs` file, with some of its vectors held out as queries. */
export function userFile(path: string): Source {
  return sourceIn(
    cachedFolder(userFileName(path), (folder) => {
      const vectors = readVecs(path)
      if (vectors.rows < MIN_ROWS) {
        throw new Error(`${path} holds ${vectors.rows} vectors; at least ${MIN_ROWS} are needed`)
      }
      writeSplit(folder, vectors)
    }),
  )
}
