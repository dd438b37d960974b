import type { Matrix } from '../data/vecs.js'

export type Metric = 'l2' | 'cosine'

export interface Column {
  name: string
  type: string
  /** The ordinary index that serves filters on it. */
  index: 'btree' | 'gin' | 'trigram'
  value(row: number): unknown
}

export interface Filter {
  name: string
  title: string
  /** A predicate with parameters from `$1`; absent for a search of every row. */
  where?: string
  values(query: number): unknown[]
  /** The values depend on the query's vector. */
  correlated?: boolean
}

/** Columns and the filters on them. */
export interface Attributes {
  columns: Column[]
  filters: Filter[]
  /** Columns that no index holds. */
  payload?: Omit<Column, 'index'>[]
  /** Filters that run only where they are named. */
  spareFilters?: Filter[]
  /** A query for the members and documents of a second table, whose name ends in `_grants`. */
  grants?: string
}

export interface DataSet extends Attributes {
  name: string
  title: string
  /** The name or path that opens it again. */
  source: string
  table: string
  metric: Metric
  rows: number
  /** Changes when the files behind the set do. */
  fingerprint: string
  files: { base: string; queries: string }
  /** Row `n` has id `n`. Read on first use. */
  base(): Matrix
  queries: Matrix
  /** The table is as an application would make it: default storage, and a unique `id`. */
  application: boolean
  /** NumPy finds the exact answers: Python made the set, and its files hold every row. */
  numpy: boolean
  /** The filters whose geometric mean sums the set up. */
  headline: string[]
}

export function filtersNamed(set: DataSet, names: readonly string[]): Filter[] {
  const filters = [...set.filters, ...(set.spareFilters ?? [])]
  return names.map((name) => {
    const filter = filters.find((candidate) => candidate.name === name)
    if (filter) return filter
    throw new Error(`${set.name} has no filter "${name}"; it has ${filters.map((f) => f.name).join(', ')}`)
  })
}

export function lazy<T>(compute: () => T): () => T {
  let value: T | undefined
  return () => {
    value ??= compute()
    return value
  }
}
