import { errorCode } from '../error.js'
import { explainSearch } from '../query/search.js'
import type { VectorInput } from '../query/vector.js'
import { isVectorColumn, listColumns } from '../schema/catalog/columns.js'
import { storedTerms } from '../schema/catalog/indexes.js'
import { createIndexSql, findOperatorClass } from '../schema/definition.js'
import { quoteName } from '../sql/names.js'
import { type Db, run } from '../sql/run.js'
import { withCleanUp } from '../sql/settings.js'
import { identifiers, withoutParentheses } from '../sql/text.js'
import { type SearchTarget, searchQuery } from './target.js'

/** A standby, and a role that may not create temporary tables. */
const CANNOT_PROBE = ['25006', '42501']

/**
 * The columns, not yet in the index, on which it could evaluate a filter. Only the extension knows which types and
 * operators it takes, so it is asked to plan the filter on an empty temporary copy of the table.
 */
export async function columnsToInclude(db: Db, target: SearchTarget, where: string, vector: VectorInput) {
  const stored = target.index ? storedTerms(target.index) : []
  const columns = (await listColumns(db, target.table)).filter((column) => !isVectorColumn(column))
  const mentionedIn = (text: string) => {
    const names = identifiers(text)
    return columns.map(({ name }) => name).filter((name) => names.has(name))
  }
  const include = mentionedIn(where)
  const missing = (names: string[]) => names.filter((name) => !stored.includes(name))
  if (missing(include).length === 0) return []

  const table = { ...target.table, schema: 'pg_temp' }
  const definition = { name: 'acorn_probe', table, key: target.key, metric: target.metric, include }
  const operatorClass = await findOperatorClass(db, target.table, definition)
  const query = searchQuery({ ...target, table }, vector, { select: [], where: [where], limit: 1 })
  const trx = await db.startTransaction().execute()
  const probe = async () => {
    await run(trx, `CREATE TEMPORARY TABLE ${quoteName(table)} (LIKE ${quoteName(target.table)})`)
    await run(trx, createIndexSql(definition, operatorClass))
    await run(trx, 'SET LOCAL enable_seqscan = off')
    const { scans } = await explainSearch(trx, query, { analyze: false, strategy: 'graph' })
    // A column that the filter reads only through a stored expression is not needed.
    const expressions = stored.filter((term) => term.includes('(')).map(withoutParentheses)
    return missing(
      mentionedIn(expressions.reduce((rest, sql) => rest.replaceAll(sql, ''), scans[0]?.indexFilter ?? '')),
    )
  }
  return withCleanUp(probe, () => trx.rollback().execute()).catch((error: unknown) => {
    if (CANNOT_PROBE.includes(errorCode(error) ?? '')) return missing(include)
    throw error
  })
}
