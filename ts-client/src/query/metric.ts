import { AcornError } from '../error.js'
import { quoteIdentifier } from '../sql/names.js'

const OPERATORS = { l2: '<->', ip: '<#>', cosine: '<=>', l1: '<+>' } as const

/** Euclidean, negative inner product, cosine or taxicab: the names in the operator classes. */
export type Metric = keyof typeof OPERATORS

export const METRICS = Object.keys(OPERATORS) as Metric[]

/**
 * ```ts
 * distanceOperator('cosine') // <=>
 * distanceOperator('cosine', 'extensions') // operator("extensions".<=>)
 * ```
 */
export function distanceOperator(metric: Metric, schema?: string): string {
  if (!METRICS.includes(metric)) {
    throw new AcornError(`unknown metric ${JSON.stringify(metric)}`, { hint: `Use one of ${METRICS.join(', ')}.` })
  }
  return schema === undefined ? OPERATORS[metric] : `operator(${quoteIdentifier(schema)}.${OPERATORS[metric]})`
}
