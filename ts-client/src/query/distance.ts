import {
  type ColumnType,
  type Expression,
  isExpression,
  type OperandExpression,
  type RawBuilder,
  RawNode,
  sql,
} from 'kysely'
import { AcornError } from '../error.js'
import { quoteName } from '../sql/names.js'
import { distanceOperator, METRICS, type Metric } from './metric.js'
import { MAX_DIMENSIONS, toVector, type VectorInput } from './vector.js'

/**
 * ```ts
 * interface Database { items: { id: number; embedding: Vector } }
 * ```
 *
 * A `real[]`, `vector` or `halfvec` column.
 */
export type Vector = ColumnType<number[], VectorInput, VectorInput>

export interface ExtensionOptions {
  /** The schema of the extensions, when it is not on the `search_path`. */
  schema?: string
}

/** What a vector column or expression yields. */
export type VectorValue = VectorInput | null

/** A vector from the application, another column, or a subquery that selects one vector. */
export type QueryVector = VectorInput | OperandExpression<VectorValue>

export type DistanceFunction = <Column extends VectorValue>(
  column: Expression<Column>,
  query: QueryVector,
  options?: ExtensionOptions,
) => RawBuilder<null extends Column ? number | null : number>

function distance(metric: Metric): DistanceFunction {
  return (column, query, { schema } = {}) => {
    if (!isExpression(column)) {
      throw new AcornError('the first argument of a distance must be an expression', {
        hint: "Name the column with eb.ref('embedding') or sql.ref('embedding').",
      })
    }
    const operand = isExpression(query) ? query : toVector(query as VectorInput)
    return sql`(${column}${sql.raw(operatorFragment(metric, schema))}${operand})`
  }
}

/**
 * ```ts
 * db.selectFrom('items').select('id').orderBy((eb) => l2Distance(eb.ref('embedding'), query)).limit(10)
 * ```
 *
 * Euclidean distance, `<->`.
 */
export const l2Distance: DistanceFunction = distance('l2')

/** One minus the cosine of the angle, `<=>`. Used as {@link l2Distance} is. */
export const cosineDistance: DistanceFunction = distance('cosine')

/** The inner product negated, `<#>`, so that the best match sorts first. Used as {@link l2Distance} is. */
export const negativeInnerProduct: DistanceFunction = distance('ip')

/** Taxicab distance, `<+>`. Used as {@link l2Distance} is. */
export const l1Distance: DistanceFunction = distance('l1')

/** One minus {@link cosineDistance}. The index serves it in descending order, where NULLs come first. */
export const cosineSimilarity: DistanceFunction = (column, query, options) =>
  sql`(1 - ${cosineDistance(column, query, options)})`

/**
 * ```ts
 * cosineDistance(castVector(eb.ref('embedding'), 'halfvec', 1536), query)
 * ```
 *
 * Casts to one of pgvector's types. An expression index and its queries must use the same cast.
 */
export function castVector<Column extends VectorValue>(
  column: Expression<Column>,
  type: 'vector' | 'halfvec',
  dimensions: number,
  { schema }: ExtensionOptions = {},
): RawBuilder<Column> {
  if (type !== 'vector' && type !== 'halfvec') throw new AcornError(`cannot cast to ${JSON.stringify(type)}`)
  if (!Number.isInteger(dimensions) || dimensions < 1 || dimensions > MAX_DIMENSIONS) {
    throw new AcornError(`a vector needs 1 to ${MAX_DIMENSIONS} dimensions, not ${dimensions}`)
  }
  return sql`cast(${column}${sql.raw(castFragment(type, schema))}(${sql.lit(dimensions)}))`
}

/** Whether a piece of SQL is what `castVector` makes, or an expression and `::vector`. */
export function isVectorCast({ sqlFragments, parameters }: RawNode): boolean {
  const parts = sqlFragments.flatMap((fragment, at) => {
    const parameter = parameters[at]
    return [fragment, parameter && RawNode.is(parameter) ? parameter.sqlFragments.join('') : '']
  })
  return /^(cast\(.* as |::)(".+"\.)?"?(vector|halfvec)"?(\(\d*\))?\)?$/s.test(parts.join(''))
}

/** Maps each fragment that the helpers emit with no schema to its form in `schema`. */
export function qualifiedFragments(schema: string): Map<string, string> {
  return new Map([
    ...METRICS.map((metric) => [operatorFragment(metric), operatorFragment(metric, schema)] as const),
    ...['vector', 'halfvec'].map((type) => [castFragment(type), castFragment(type, schema)] as const),
  ])
}

function operatorFragment(metric: Metric, schema?: string): string {
  return ` ${distanceOperator(metric, schema)} `
}

function castFragment(type: string, schema?: string): string {
  return ` as ${schema === undefined ? type : quoteName({ schema, name: type })}`
}
