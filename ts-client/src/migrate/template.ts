import type { Metric } from '../query/metric.js'
import { deriveName, formatName, parseName } from '../sql/names.js'

interface IndexRequest {
  table: string
  column: string
  metric: Metric
  include?: readonly string[]
}

/** The text of a new migration: an empty one, or one that builds an index. */
export function migrationSource(index?: IndexRequest): string {
  if (!index) return source('', '', '')
  const { table, column, metric, include = [] } = index
  const { schema, name: tableName } = parseName(table)
  const name = deriveName(tableName, column, 'idx')
  const calls = [
    `on(${literal(table)})`,
    `column(${literal(column)}, '${metric}')`,
    ...(include.length > 0 ? [`include([${include.map(literal).join(', ')}])`] : []),
    'concurrently()',
    'ifNotExists()',
    'execute()',
  ]
  return source(
    "import { createAcornExtension, createAcornIndex, dropAcornIndex } from 'kysely-acorn'\n",
    `\n  await createAcornExtension(db)\n  await createAcornIndex(db, ${literal(name)})\n    .${calls.join('\n    .')}\n`,
    `\n  await dropAcornIndex(db, ${literal(formatName({ schema, name }))}).concurrently().ifExists().execute()\n`,
  )
}

function source(imports: string, up: string, down: string): string {
  return `import type { Kysely } from 'kysely'
${imports}
export async function up(db: Kysely<unknown>): Promise<void> {${up}}

export async function down(db: Kysely<unknown>): Promise<void> {${down}}
`
}

function literal(text: string): string {
  const json = JSON.stringify(text)
  return /['\\]/.test(json) ? json : `'${text}'`
}
