import { cachedFolder } from './cache.js'
import { runPython } from './python.js'
import { type Source, sourceIn } from './source.js'

/** A million 128-d SIFT descriptors, computed from photographs that Debian ships. */
export function sift(): Source {
  return sourceIn(
    cachedFolder('sift', (folder) => runPython('make_sift.py', [folder])),
    'bvecs',
  )
}
