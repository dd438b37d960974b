import type { ClientBase } from 'pg'
import { doesNotApply } from '../errors.js'
import type { LoadOptions } from '../options.js'
import { select, type Table, type TableColumn } from './catalog.js'
import { findName } from './names.js'
import { atomically } from './transaction.js'

const modifierOf = (type: string) => /\(.*\)/.exec(type)?.[0].replace(/\s|,\s*0(?=\))/g, '')

async function hasType(client: ClientBase, column: TableColumn, type: string): Promise<boolean> {
  if (modifierOf(type) !== undefined && modifierOf(type) !== modifierOf(column.declared)) return false
  // pgvector may be outside the search path.
  if (type.toLowerCase().replace(/\(.*/, '') === column.vector) return true
  const query = 'SELECT $1::regtype::oid = $2::oid AS same'
  // A savepoint, since a name that is no type would end the caller's transaction.
  const [row] = await atomically(client, false, () =>
    select<{ same: boolean }>(client, query, [type, column.type.oid]),
  ).catch(() => [])
  return row?.same ?? false
}

/** Options that define a new table may be repeated for an existing one, as long as they describe it. */
export async function checkAgreement(client: ClientBase, table: Table, options: LoadOptions): Promise<void> {
  const { types = {}, primaryKey, vectorType } = options
  const refusal = (flag: string, reason: string) => doesNotApply(flag, `table ${table.sql} exists, and ${reason}`)
  for (const [name, type] of Object.entries(types)) {
    const column = table.columns.find((candidate) => findName([candidate.name], name))
    if (column && !(await hasType(client, column, type))) {
      throw refusal(`--type ${name}=${type}`, `the column is ${column.declared}`)
    }
  }
  if (vectorType !== undefined && !table.columns.some(({ vector }) => vector === vectorType)) {
    throw refusal(`--vector-type ${vectorType}`, 'it has no column of that type')
  }
  if (primaryKey === undefined) return
  const key = await select<{ name: string }>(
    client,
    `SELECT attname AS name FROM pg_catalog.pg_constraint
     JOIN pg_catalog.pg_attribute ON attrelid = conrelid AND attnum = ANY (conkey)
     WHERE conrelid = to_regclass($1) AND contype = 'p'`,
    [table.sql],
  )
  const names = key.map(({ name }) => name)
  if (names.length !== 1 || findName(names, primaryKey) === undefined) {
    throw refusal(
      `--primary-key ${primaryKey}`,
      names.length > 0 ? `its key is ${names.join(', ')}` : 'it has no primary key',
    )
  }
}
