import { CompiledQuery } from 'kysely'
import { planNodes } from '../query/plan.js'
import { explainSearch } from '../query/search.js'
import { listColumns } from '../schema/catalog/columns.js'
import { quoteIdentifier, quoteName } from '../sql/names.js'
import { type Db, run, runOne } from '../sql/run.js'
import { columnName, identifiers, splitOutside, withoutParentheses } from '../sql/text.js'
import { onOneSnapshot } from './recall.js'
import { conjunction, type SearchTarget } from './target.js'

/** A column that could stand before the vector. */
export interface PartitionChoice {
  column: string
  /** How many of the filters name its value. */
  filters: number
  /** How many values it has. */
  values: number
}

/** With fewer values, each one's rows are so large a share of the index that storing them together saves little. */
const MIN_VALUES = 10

/** With fewer rows a value, as in a key, PostgreSQL answers from a B-tree and never asks the index. */
const MIN_ROWS_A_VALUE = 5

/** The column that at least half of the filters hold to one value or a list, and that divides the table best. */
export function choosePartition(db: Db, target: SearchTarget, filters: readonly string[]) {
  return onOneSnapshot(db, async (trx): Promise<PartitionChoice | undefined> => {
    // So that the whole filter is printed in one place.
    await run(trx, 'SET LOCAL enable_bitmapscan = off')
    const columns = (await listColumns(trx, target.table)).map(({ name }) => name)
    const pinned: string[] = []
    for (const where of filters) pinned.push(...(await pinnedColumns(trx, target, where, columns)))
    const choices: PartitionChoice[] = []
    for (const column of new Set(pinned)) {
      const count = pinned.filter((name) => name === column).length
      if (count * 2 < filters.length) continue
      const { values, rows } = await runOne<{ values: number; rows: number }>(
        trx,
        `SELECT count(DISTINCT ${quoteIdentifier(column)})::float8 AS values, count(*)::float8 AS rows
         FROM ${quoteName(target.table)} WHERE ${conjunction([target.predicate])}`,
      )
      if (values >= MIN_VALUES && rows >= values * MIN_ROWS_A_VALUE) choices.push({ column, filters: count, values })
    }
    return choices.sort((a, b) => b.filters - a.filters || b.values - a.values)[0]
  })
}

/** Read from the filter as the planner prints it, which has the role's row security policies in it too. */
async function pinnedColumns(db: Db, { table }: SearchTarget, where: string, columns: readonly string[]) {
  // A parameter makes pg use the extended protocol, which takes one statement only.
  const query = CompiledQuery.raw(`SELECT FROM ${quoteName(table)} WHERE ${conjunction([where])} AND $1`, [true])
  const { plan } = await explainSearch(db, query, { analyze: false, exact: true })
  const scan = planNodes(plan).find(
    (node) => node['Relation Name'] !== undefined && node['Parent Relationship'] !== 'InitPlan',
  )
  const clauses = splitOutside(withoutParentheses(String(scan?.Filter ?? '')), ' AND ')
  const columnOf = (side: string) => columnName(withoutParentheses(side.replace(/::text$/, '')))
  const isFixed = (side: string) => !columns.some((name) => identifiers(side).has(name))
  const names = clauses.flatMap((clause) => {
    const [left = '', right] = splitOutside(withoutParentheses(clause), ' = ')
    if (right === undefined) return []
    return isFixed(right) ? [columnOf(left)] : isFixed(left) ? [columnOf(right)] : []
  })
  return columns.filter((name) => names.includes(name))
}
