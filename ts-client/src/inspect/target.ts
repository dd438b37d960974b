import { CompiledQuery } from 'kysely'
import { AcornError } from '../error.js'
import { distanceOperator, type Metric } from '../query/metric.js'
import { toVector, type VectorInput } from '../query/vector.js'
import { EXTENSION_FOR_TYPE, keyType, soleVectorColumn } from '../schema/catalog/columns.js'
import { type IndexSummary, listIndexes, requireAcornIndex, tableOf } from '../schema/catalog/indexes.js'
import { type Relation, requireRelation } from '../schema/catalog/relations.js'
import { extensionSchemas, missingExtension } from '../schema/extension.js'
import { quoteIdentifier, quoteName } from '../sql/names.js'
import type { Db } from '../sql/run.js'

/** What a search orders by, for commands that write their own SQL. */
export interface SearchTarget {
  table: Relation
  /** SQL: the vector column or expression. */
  key: string
  metric: Metric
  /** SQL: the distance from the key to the `real[]` in `$1`. */
  distance: string
  /** SQL: what every search must add to its filter to use a partial index. */
  predicate?: string
  index?: IndexSummary
}

export interface TargetChoice {
  table: string
  column?: string
  metric?: Metric
  index?: string
}

/** Takes the column and the metric from the table's acorn index, where the choice leaves them open. */
export async function chooseTarget(db: Db, choice: TargetChoice): Promise<SearchTarget> {
  const table = await requireRelation(db, choice.table)
  if (choice.index !== undefined) {
    const index = await requireAcornIndex(db, { schema: table.schema, name: choice.index })
    if (index.table !== table.name) throw new AcornError(`"${index.name}" is no index of "${table.name}"`)
    return indexTarget(db, index)
  }
  const fitting = (await listIndexes(db, { table })).filter(
    ({ valid, column, metric }) =>
      valid && (choice.column ?? column) === column && (choice.metric ?? metric) === metric,
  )
  if (new Set(fitting.map(({ key, metric }) => `${metric} ${key}`)).size > 1) {
    const names = fitting.map(({ name, metric }) => `${name} (${metric})`)
    throw new AcornError(`table "${table.name}" has several acorn indexes: ${names.join(', ')}`, {
      hint: 'Choose one with --index, --column or --metric.',
    })
  }
  const index = fitting.find(({ predicate }) => predicate === null) ?? fitting[0]
  if (index) return { ...(await indexTarget(db, index)), predicate: undefined }
  const key = quoteIdentifier(choice.column ?? (await soleVectorColumn(db, table)))
  return describeTarget(db, table, key, choice.metric ?? 'l2')
}

export async function indexTarget(db: Db, index: IndexSummary): Promise<SearchTarget> {
  const target = await describeTarget(db, await requireRelation(db, tableOf(index)), index.key, index.metric ?? 'l2')
  return { ...target, predicate: index.predicate ?? undefined, index }
}

async function describeTarget(db: Db, table: Relation, key: string, metric: Metric): Promise<SearchTarget> {
  const type = await keyType(db, table, key)
  if (!EXTENSION_FOR_TYPE.has(type.name)) {
    throw new AcornError(`cannot search ${key}: its type is ${type.sql}`, {
      hint: 'A search takes real[], vector or halfvec.',
    })
  }
  const schema = (await extensionSchemas(db)).get(type.name === '_float4' ? 'acorn' : 'vector')
  if (schema === undefined) throw missingExtension('acorn')
  return { table, key, metric, distance: `${key} ${distanceOperator(metric, schema)} $1::real[]::${type.sql}` }
}

export interface SearchShape {
  /** SQL: the select list, to which `distance` is added. */
  select: readonly string[]
  /** SQL: clauses that must all hold. */
  where: readonly string[]
  limit: number
  /** Only rows nearer than this. */
  maxDistance?: number
  /** Hides the ordering from the scan, which no setting can do on another server. */
  exact?: boolean
}

export function searchQuery<Row>(
  target: SearchTarget,
  vector: VectorInput,
  { select, where, limit, maxDistance, exact }: SearchShape,
): CompiledQuery<Row & { distance: number | null }> {
  const list = [...select, `${target.distance} AS distance`].join(', ')
  const threshold = maxDistance === undefined ? undefined : `${target.distance} < ${maxDistance}`
  const rows = `SELECT ${list} FROM ${quoteName(target.table)} WHERE ${conjunction([target.predicate, ...where, threshold])}`
  const text = `${exact ? `SELECT * FROM (${rows} OFFSET 0) matches` : rows} ORDER BY distance LIMIT ${limit}`
  return CompiledQuery.raw(text, [toVector(vector).toPostgres()])
}

/** The line break ends a comment that a clause may close with. */
export function conjunction(clauses: readonly (string | undefined)[]): string {
  const present = clauses.filter((clause) => clause?.trim())
  return present.map((clause) => `(${clause}\n)`).join(' AND ') || 'true'
}
