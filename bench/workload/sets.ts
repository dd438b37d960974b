import { statSync } from 'node:fs'
import { basename } from 'node:path'
import { fashion } from '../data/fashion.js'
import { glove } from '../data/glove.js'
import { packages, widePackages } from '../data/packages.js'
import { sift } from '../data/sift.js'
import type { Source } from '../data/source.js'
import { userFile, userFileName } from '../data/user-file.js'
import { countVecs, readVecs } from '../data/vecs.js'
import { extendByBlending } from './blend.js'
import { CLUSTER_SAMPLE, findClusters } from './clusters.js'
import { type DataSet, lazy, type Metric } from './data-set.js'
import { fashionAttributes, gloveAttributes, packageAttributes } from './real.js'
import { type Attributes, basicAttributes, richAttributes } from './synthetic.js'

interface Definition {
  name: string
  title: string
  metric: Metric
  source(): Source<Record<string, unknown>>
  attributes(source: Source<Record<string, unknown>>): Attributes
  /** Of the basic filters, only these are run. */
  basic?: string[]
  headline?: string[]
}

const HEADLINE = ['label', '20%', '3%', '1%', '0.1%', 'negative']
const TEXT = {
  metric: 'cosine',
  attributes: packageAttributes,
  basic: ['none', 'label', 'negative'],
  headline: ['section', 'size', 'tags', 'regex'],
} satisfies Partial<Definition>

const DEFINITIONS: Definition[] = [
  { name: 'sift', title: 'SIFT', metric: 'l2', source: sift, attributes: richAttributes },
  { name: 'glove', title: 'GloVe', metric: 'cosine', source: glove, attributes: gloveAttributes },
  { name: 'fashion', title: 'Fashion-MNIST', metric: 'l2', source: fashion, attributes: fashionAttributes },
  { name: 'packages', title: 'Package descriptions', source: packages, ...TEXT },
  { name: 'wide', title: 'Lifted descriptions', source: widePackages, ...TEXT },
]

export const SET_NAMES = DEFINITIONS.map(({ name }) => name)

export interface Size {
  /** At most this many of the set's own rows. */
  maxRows?: number
  /** Exactly this many, blending extra rows if the set has too few. */
  rows?: number
  /** The metric of a user's file. */
  metric?: Metric
}

function define(name: string, metric: Metric): Definition {
  if (/\.[fb]vecs$/.test(name)) {
    const source = () => userFile(name)
    return { name: userFileName(name), title: basename(name), metric, source, attributes: richAttributes }
  }
  const definition = DEFINITIONS.find((candidate) => candidate.name === name)
  if (definition) return definition
  throw new Error(`No data set is called "${name}": use ${SET_NAMES.join(', ')} or a .fvecs or .bvecs file`)
}

/** Opens a built-in set by name, or a user's file by path. */
export function openSet(nameOrPath: string, size: Size = {}): DataSet {
  const definition = define(nameOrPath, size.metric ?? 'l2')
  const { name, title, metric } = definition
  const source = definition.source()
  const stored = countVecs(source.basePath)
  const rows = size.rows ?? Math.min(stored, size.maxRows ?? stored)
  const base = lazy(() => extendByBlending(readVecs(source.basePath, rows), rows))
  const queries = readVecs(source.queryPath)
  const clusters = lazy(() => findClusters(readVecs(source.basePath, CLUSTER_SAMPLE), metric))
  const basic = basicAttributes(base, queries, clusters)
  const own = definition.attributes(source)
  return {
    name,
    title,
    source: nameOrPath,
    table: rows === stored ? name : `${name}_${rows}`,
    metric,
    rows,
    fingerprint: `${metric} ${statSync(source.basePath).mtimeMs}`,
    files: { base: source.basePath, queries: source.queryPath },
    base,
    queries,
    columns: [...basic.columns, ...own.columns],
    filters: [...basic.filters.filter((filter) => definition.basic?.includes(filter.name) ?? true), ...own.filters],
    headline: definition.headline ?? HEADLINE,
  }
}
