import type { ClientBase } from 'pg'
import { excerpt, LoadError } from '../errors.js'
import type { ColumnPlan } from '../infer/survey.js'
import { MAX_COLUMNS } from '../source.js'
import { select } from './catalog.js'
import { quoteName } from './names.js'

/** Words, quoted names, a modifier and array brackets: nothing that could end the statement. */
const TYPE_SHAPE = /^(?:[\w .]|"[^"]+"|\([\w, ]+\)|\[\d*\])+$/

/** Checks a type's name, and finds pgvector's types even outside the search path. */
async function typeSql(client: ClientBase, { name, type }: ColumnPlan): Promise<string> {
  const unknown = (cause?: unknown) =>
    new LoadError(`${excerpt(type)} is not a PostgreSQL type`, { column: name, cause })
  if (!TYPE_SHAPE.test(type)) throw unknown()
  if (/^(?:vector|halfvec)\b(?!\.)/i.test(type)) {
    const [pgvector] = await select<{ schema: string }>(
      client,
      `SELECT extnamespace::regnamespace::text AS schema FROM pg_catalog.pg_extension WHERE extname = 'vector'`,
    )
    if (pgvector) return `${pgvector.schema}.${type}`
    throw new LoadError(`type ${type} needs pgvector; run CREATE EXTENSION vector, or load the vectors as real[]`, {
      column: name,
    })
  }
  await client.query('SELECT $1::regtype', [type]).catch((error) => {
    throw unknown(error)
  })
  return type
}

export async function createTable(client: ClientBase, table: string, plan: readonly ColumnPlan[]): Promise<void> {
  if (plan.length > MAX_COLUMNS) {
    throw new LoadError(
      `the input has ${plan.length} columns and a table takes ${MAX_COLUMNS}; if they make one vector, name them with --vector-from`,
    )
  }
  const definitions: string[] = []
  for (const column of plan) {
    definitions.push(
      `${quoteName(column.name)} ${await typeSql(client, column)}${column.primaryKey ? ' PRIMARY KEY' : ''}`,
    )
  }
  await client.query(`CREATE TABLE ${table} (${definitions.join(', ')})`)
}

/** Brings a table that this load created up to a later plan, for input that can be read only once. */
export async function widenTable(
  client: ClientBase,
  table: string,
  before: readonly ColumnPlan[],
  after: readonly ColumnPlan[],
): Promise<void> {
  for (const column of after) {
    const old = before.find(({ name }) => name === column.name)
    if (old?.type === column.type) continue
    const name = quoteName(column.name)
    const type = await typeSql(client, column)
    const change = old ? `ALTER ${name} TYPE ${type} USING ${name}::${type}` : `ADD ${name} ${type}`
    await client.query(`ALTER TABLE ${table} ${change}`)
  }
}
