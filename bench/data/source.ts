import { readFileSync } from 'node:fs'
import { join } from 'node:path'

/** A data set on disk. Any first rows of the base are a fair sample of it, and no query is among them. */
export interface Source<Row = never> {
  basePath: string
  queryPath: string
  /** The real attributes of each base row, where the set has any. */
  attributes(): Row[]
}

/** How many vectors a set holds out as queries. */
export const HELD_OUT = 1000

export function sourceIn<Row>(folder: string, extension = 'fvecs'): Source<Row> {
  return {
    basePath: join(folder, `base.${extension}`),
    queryPath: join(folder, `query.${extension}`),
    attributes: () => JSON.parse(readFileSync(join(folder, 'rows.json'), 'utf8')),
  }
}
