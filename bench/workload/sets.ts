import { statSync } from 'node:fs'
import { basename } from 'node:path'
import { fashion } from '../data/fashion.js'
import { glove } from '../data/glove.js'
import { packages } from '../data/packages.js'
import { type Passage, passages, widePassages } from '../data/passages.js'
import { sift } from '../data/sift.js'
import type { Source } from '../data/source.js'
import { userFile, userFileName } from '../data/user-file.js'
import { countVecs, readVecs } from '../data/vecs.js'
import { applicationAttributes } from './application.js'
import { extendByBlending } from './blend.js'
import { CLUSTER_SAMPLE, findClusters } from './clusters.js'
import { type Attributes, type DataSet, lazy, type Metric } from './data-set.js'
import { fashionAttributes, gloveAttributes, packageAttributes } from './real.js'
import { shapeAttributes } from './shapes.js'
import { basicAttributes, richAttributes } from './synthetic.js'

interface Definition<Row = Record<string, unknown>> {
  name: string
  title: string
  metric: Metric
  source(): Source<Row>
  attributes(source: Source<Row>, rows: number, table: string): Attributes
  /** Of the basic filters, only these are run. */
  basic?: string[]
  headline?: string[]
  /** An application's table has none of the basic columns. */
  application?: boolean
  madeByPython?: boolean
}

const HEADLINE = ['label', '20%', '3%', '1%', '0.1%', 'negative']

function application(name: string, title: string, source: () => Source<Passage>, attributes = applicationAttributes) {
  const kind = { metric: 'cosine', application: true, madeByPython: true } as const
  return { name, title, source, attributes, headline: ['recent', 'tenant-1%'], ...kind } satisfies Definition<Passage>
}

const DEFINITIONS: Definition[] = [
  application('passages', 'Passages', passages),
  application('wide', 'Lifted passages', widePassages),
  { name: 'sift', title: 'SIFT', metric: 'l2', source: sift, attributes: richAttributes, madeByPython: true },
  { name: 'glove', title: 'GloVe', metric: 'cosine', source: glove, attributes: gloveAttributes },
  { name: 'fashion', title: 'Fashion-MNIST', metric: 'l2', source: fashion, attributes: fashionAttributes },
  {
    name: 'packages',
    title: 'Package descriptions',
    metric: 'cosine',
    source: packages,
    attributes: packageAttributes,
    basic: ['none', 'label', 'negative'],
    headline: ['section', 'size', 'tags', 'regex'],
    madeByPython: true,
  },
  application('shapes', 'Passages with long JSON', passages, shapeAttributes),
  {
    name: 'tagged',
    title: 'Passages with generated filters',
    metric: 'cosine',
    source: passages,
    attributes: richAttributes,
    madeByPython: true,
  },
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
  const { application = false, madeByPython = false } = definition
  if (application && rows > stored) throw new Error(`${name} has ${stored} rows, and this suite needs ${rows}`)
  const table = rows === stored ? name : `${name}_${rows}`
  const basic = application ? { columns: [], filters: [] } : basicAttributes(base, queries, clusters)
  const own = definition.attributes(source, rows, table)
  return {
    ...own,
    name,
    title,
    source: nameOrPath,
    table,
    application,
    numpy: madeByPython && rows <= stored,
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
