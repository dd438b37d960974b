import { type Database, hasPgvector, useDatabase } from '../harness/index.js'

export const operators = { l2: '<->', ip: '<#>', cosine: '<=>', l1: '<+>' } as const
export type Metric = keyof typeof operators
export type VectorType = 'real[]' | 'vector' | 'halfvec'

/** A vector type with one distance. */
export interface Space {
  type: VectorType
  metric: Metric
  operator: string
  /** The operator class, which also names the space. */
  name: string
}

export function space(type: VectorType, metric: Metric): Space {
  return { type, metric, operator: operators[metric], name: `${type.replace('[]', '')}_${metric}_ops` }
}

export const metrics = Object.keys(operators) as Metric[]
export const types: VectorType[] = hasPgvector ? ['real[]', 'vector', 'halfvec'] : ['real[]']
export const spaces = types.flatMap((type) => metrics.map((metric) => space(type, metric)))

/** Every distance and every type at least once, for tests that cost too much to run on all pairs. */
export const someSpaces = metrics.map((metric, n) => space(types[(n + 1) % types.length]!, metric))

/** Euclidean distance on `real[]`, for tests of what depends on neither. */
export const euclidean = space('real[]', 'l2')

/** Fills in a statement's `<~>` and `VECTOR` with the space's operator and type. */
export function inSpace({ operator, type }: Space, sql: string): string {
  return sql.replaceAll('<~>', operator).replaceAll('VECTOR', type)
}

/** A database with every vector type that the server has. */
export function useVectorDatabase(): Database {
  return useDatabase({ extensions: [hasPgvector ? 'acorn_vector' : 'acorn'] })
}
