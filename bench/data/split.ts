import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { shuffled } from '../../test/data/random.js'
import { HELD_OUT } from './source.js'
import { type Matrix, selectRows, writeFvecs } from './vecs.js'

/** Shuffles `vectors` and writes them as base rows and held-out queries. */
export function writeSplit(folder: string, vectors: Matrix, describe?: (row: number) => object) {
  const order = shuffled(vectors.rows, 0)
  const queries = order.splice(0, Math.min(HELD_OUT, Math.ceil(vectors.rows / 10)))
  writeFvecs(join(folder, 'query.fvecs'), selectRows(vectors, queries))
  writeFvecs(join(folder, 'base.fvecs'), selectRows(vectors, order))
  if (describe) writeFileSync(join(folder, 'rows.json'), JSON.stringify(order.map(describe)))
}
