import { AcornError } from '../error.js'
import { quoteIdentifier } from '../sql/names.js'
import type { Db } from '../sql/run.js'
import { printExpressions } from './catalog/columns.js'
import { type IndexSummary, tableOf } from './catalog/indexes.js'
import { definitionOf, formatOptions, type IndexDefinition, type IndexOptions } from './definition.js'

/**
 * Refuses an index that is not what `wanted` describes. Options and a tablespace count only where
 * `wanted` states them, so that an index that has been tuned or moved since still passes.
 */
export async function requireDefinition(db: Db, index: IndexSummary, wanted: IndexDefinition): Promise<void> {
  const existing = definitionOf(index)
  const [has, wants] = [await describe(db, index, existing), await describe(db, index, wanted)]
  const stated = Object.entries(wanted.options ?? {}).filter(([, value]) => value !== undefined)
  const options = (from: IndexOptions = {}) =>
    formatOptions(Object.fromEntries(stated.map(([option]) => [option, from[option as keyof IndexOptions]])))
  const aspects = [
    ...Object.entries(has).map(([aspect, value]) => [aspect, value, wants[aspect]]),
    ['options', options(existing.options), options(wanted.options)],
    [
      'tablespace',
      existing.tablespace,
      wanted.tablespace === 'pg_default' ? undefined : (wanted.tablespace ?? existing.tablespace),
    ],
  ]
  const differences = aspects
    .filter(([, found, asked]) => found !== asked)
    .map(([aspect, found, asked]) => `${aspect}: ${found || 'none'}, not ${asked || 'none'}`)
  if (differences.length === 0) return
  throw new AcornError(`index "${index.name}" already exists with another definition (${differences.join('; ')})`, {
    hint: 'Choose another name, or drop that index first.',
  })
}

async function describe(db: Db, index: IndexSummary, definition: IndexDefinition): Promise<Record<string, string>> {
  const { key, metric, partitionBy, filterBy = [], include = [], where } = definition
  const print = async (expressions: readonly (string | undefined)[]) => {
    const printed = await printExpressions(
      db,
      tableOf(index),
      expressions.filter((sql) => sql !== undefined),
    )
    return [...new Set(printed)].sort().join(', ')
  }
  return {
    vector: await print([key]),
    metric,
    'partitioned by': await print([partitionBy]),
    // The index stores a column alike whether it follows the vector or is in INCLUDE.
    'filter columns': await print([...filterBy, ...include.map(quoteIdentifier)]),
    predicate: await print([where]),
  }
}
