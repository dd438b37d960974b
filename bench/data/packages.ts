import { cachedFolder } from './cache.js'
import { runPython } from './python.js'
import { type Source, sourceIn } from './source.js'

export type DebianPackage = {
  name: string
  description: string
  section: string
  /** Installed size in kB. */
  size: number
  /** Debian's debtags. */
  tags: string[]
}

/** About 60,000 Debian package descriptions, embedded in 384 dimensions by all-MiniLM-L6-v2. */
export function packages(): Source<DebianPackage> {
  return sourceIn(cachedFolder('packages', (folder) => runPython('make_packages.py', [folder])))
}
