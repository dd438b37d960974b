import { AcornError } from '../error.js'
import { distanceOperator, type Metric } from '../query/metric.js'
import { type QualifiedName, quoteIdentifier, quoteName } from '../sql/names.js'
import { type Db, run } from '../sql/run.js'
import { EXTENSION_FOR_TYPE, keyType } from './catalog/columns.js'
import { type IndexSummary, tableOf } from './catalog/indexes.js'
import type { Relation } from './catalog/relations.js'
import { missingExtension } from './extension.js'

/** The index's WITH clause. The SQL reference gives the ranges and defaults. */
export interface IndexOptions {
  m?: number
  gamma?: number
  mBeta?: number
  efConstruction?: number
  dimensions?: number
  backbone?: number
}

export interface IndexDefinition {
  name: string
  table: QualifiedName
  /** SQL: a quoted column, or an expression in parentheses. */
  key: string
  metric: Metric
  /** SQL, as `key` is: the column before the vector. */
  partitionBy?: string
  /** SQL, as `key` is: the columns and expressions after the vector. */
  filterBy?: readonly string[]
  include?: readonly string[]
  options?: IndexOptions
  tablespace?: string
  /** SQL: the predicate of a partial index. */
  where?: string
}

const OPTION_NAMES: Record<keyof IndexOptions, string> = {
  m: 'm',
  gamma: 'gamma',
  mBeta: 'm_beta',
  efConstruction: 'ef_construction',
  dimensions: 'dimensions',
  backbone: 'backbone',
}

/** `m = 32, gamma = 12`; empty when no option is set. */
export function formatOptions(options: IndexOptions = {}): string {
  return Object.entries(options)
    .filter(([, value]) => value !== undefined)
    .map(([option, value]) => {
      if (!Object.hasOwn(OPTION_NAMES, option)) {
        throw new AcornError(`unknown index option "${option}"`, {
          hint: `The options are ${Object.keys(OPTION_NAMES).join(', ')}.`,
        })
      }
      if (!Number.isSafeInteger(value))
        throw new AcornError(`index option ${option} must be a whole number, not ${value}`)
      return `${OPTION_NAMES[option as keyof IndexOptions]} = ${value}`
    })
    .join(', ')
}

/** The acorn index that repeats an existing one. Options that acorn lacks are left out. */
export function definitionOf(index: IndexSummary): IndexDefinition {
  const options = Object.entries(OPTION_NAMES).filter(([, name]) => name in index.options)
  return {
    name: index.name,
    table: tableOf(index),
    key: index.key,
    metric: index.metric ?? 'l2',
    partitionBy: index.partitionBy ?? undefined,
    filterBy: index.filterBy,
    include: index.include,
    options: Object.fromEntries(options.map(([option, name]) => [option, Number(index.options[name])])),
    tablespace: index.tablespace ?? undefined,
    where: index.predicate ?? undefined,
  }
}

export function createIndexSql(
  { name, table, key, partitionBy, filterBy = [], include = [], options, tablespace, where }: IndexDefinition,
  operatorClass: string,
  { concurrently = false } = {},
): string {
  const settings = formatOptions(options)
  const keys = [partitionBy, `${key} ${operatorClass}`, ...filterBy].filter(Boolean)
  const clauses = [
    `create index${concurrently ? ' concurrently' : ''} ${quoteIdentifier(name)} on ${quoteName(table)}`,
    `using acorn (${keys.join(', ')})`,
    include.length > 0 && `include (${include.map(quoteIdentifier).join(', ')})`,
    settings && `with (${settings})`,
    tablespace !== undefined && `tablespace ${quoteIdentifier(tablespace)}`,
    where !== undefined && `where ${where}`,
  ]
  return clauses.filter(Boolean).join(' ')
}

/** The operator class for the key's type and the metric, qualified where the `search_path` needs it. */
export async function findOperatorClass(db: Db, table: Relation, { key, metric }: IndexDefinition): Promise<string> {
  distanceOperator(metric)
  const type = await keyType(db, table, key)
  const [found] = await run<{ name: string }>(
    db,
    `SELECT CASE WHEN pg_opclass_is_visible(c.oid) THEN '' ELSE opcnamespace::regnamespace || '.' END
       || quote_ident(opcname) AS name
     FROM pg_opclass c JOIN pg_am am ON am.oid = opcmethod
     WHERE amname = 'acorn' AND opcintype = $1::oid AND opcname ~ ('_' || $2 || '_ops$')`,
    [type.oid, metric],
  )
  if (found) return found.name
  const extension = EXTENSION_FOR_TYPE.get(type.name)
  if (extension) throw missingExtension(extension)
  throw new AcornError(`cannot index ${key}: its type is ${type.sql}`, {
    hint: 'An acorn index takes real[], vector or halfvec. Change the column, or index a cast of it.',
  })
}
