import { quoteName } from '../sql/names.js'
import { type Db, run, runOne } from '../sql/run.js'
import { type IndexSummary, tableOf } from './catalog/indexes.js'

/** Says what an index has fixed, when neither its column's type nor its options declare a number of dimensions. */
export async function dimensionsNote(db: Db, index: IndexSummary): Promise<string | undefined> {
  const { key, predicate, partitionBy, options } = index
  if ('dimensions' in options) return undefined
  const { declared } = await runOne<{ declared: boolean }>(
    db,
    `SELECT greatest(atttypmod, typtypmod) > 0 AS declared FROM pg_attribute JOIN pg_type t ON t.oid = atttypid
     WHERE attrelid = $1::regclass AND attnum = $2`,
    [quoteName(index), partitionBy === null ? 1 : 2],
  )
  if (declared) return undefined
  const [first] = await run<{ size: number }>(
    db,
    `SELECT cardinality(${key}::real[]) AS size FROM ${quoteName(tableOf(index))}
     WHERE ${key} IS NOT NULL AND ${predicate ?? 'true'} LIMIT 1`,
  )
  const size = first ? `${first.size} dimensions` : 'as many dimensions as the first'
  const rows = predicate === null ? 'every vector in it' : `every vector in it where ${predicate}`
  const way = predicate === null ? ' To keep several sizes in one column, give each a partial index.' : ''
  return `${key} declares no dimensions. From now on, index ${index.name} requires ${rows} to have ${size}.${way}`
}
