import { existsSync, readdirSync, readFileSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { gunzipSync } from 'node:zlib'
import { cachedFolder, runTool } from './cache.js'
import { HELD_OUT, type Source, sourceIn } from './source.js'
import { writeSplit } from './split.js'
import { createMatrix } from './vecs.js'

const FILES = 'usr/share/datasets/fashion-mnist'
const PIXELS = 28 * 28

/** The images and labels of one part, less their IDX headers. */
function readPart(root: string, part: string, count: number) {
  const read = (name: string) => gunzipSync(readFileSync(join(root, FILES, `${part}-${name}.gz`)))
  return {
    images: read('images-idx3-ubyte').subarray(16, 16 + count * PIXELS),
    labels: read('labels-idx1-ubyte').subarray(8, 8 + count),
  }
}

function make(folder: string): void {
  const unpacked = join(folder, 'package')
  const root = existsSync(join('/', FILES)) ? '/' : unpacked
  if (root === unpacked) {
    runTool('apt-get', ['download', 'dataset-fashion-mnist'], folder)
    for (const archive of readdirSync(folder)) {
      runTool('dpkg-deb', ['--extract', archive, unpacked], folder)
      rmSync(join(folder, archive))
    }
  }
  const parts = [readPart(root, 'train', 60_000), readPart(root, 't10k', HELD_OUT)]
  const labels = Buffer.concat(parts.map((part) => part.labels))
  const vectors = createMatrix(labels.length, PIXELS)
  vectors.values.set(Buffer.concat(parts.map((part) => part.images)))
  writeSplit(folder, vectors, (row) => ({ class: labels[row] }))
  rmSync(unpacked, { recursive: true, force: true })
}

/** Fashion-MNIST (Zalando Research; MIT): 60,000 images of 784 pixels in ten classes. */
export function fashion(): Source<{ class: number }> {
  return sourceIn(cachedFolder('fashion', make))
}
