import type { Metric } from '../query/metric.js'
import { deriveName, formatName, parseName } from '../sql/names.js'
import type { Term } from '../sql/text.js'

export interface IndexRequest {
  table: string
  column: string
  metric: Metric
  name?: string
  partitionBy?: Term
  filterBy?: readonly Term[]
  include?: readonly string[]
}

export const EMPTY_MIGRATION = source('Kysely', '', '', '')

/**
 * The text of a migration that builds an index. It has no `ifNotExists`: had `up` found an index
 * of that name, it would build nothing, and `down` would drop what something else had made.
 *
 * `others` are the texts of the folder's migrations, whose names for indexes are avoided.
 */
export function indexMigration(index: IndexRequest, others: readonly string[]): string {
  const { table, column, metric, partitionBy, filterBy = [], include = [] } = index
  const name = index.name ?? unusedName(index, others)
  const calls = [
    `on(${literal(table)})`,
    partitionBy && `partitionBy(${termSource(partitionBy)})`,
    `column(${literal(column)}, '${metric}')`,
    filterBy.length > 0 && `filterBy([${filterBy.map(termSource).join(', ')}])`,
    include.length > 0 && `include([${include.map(literal).join(', ')}])`,
    'concurrently()',
    'execute()',
  ].filter(Boolean)
  const qualified = formatName({ schema: parseName(table).schema, name })
  return source(
    [partitionBy, ...filterBy].some((term) => term && 'sql' in term) ? 'Kysely, sql' : 'Kysely',
    "import { createAcornExtension, createAcornIndex, dropAcornIndex } from 'kysely-acorn'\n",
    `\n  await createAcornExtension(db)\n  await createAcornIndex(db, ${literal(name)})\n    .${calls.join('\n    .')}\n`,
    `\n  await dropAcornIndex(db, ${literal(qualified)}).concurrently().ifExists().execute()\n`,
  )
}

function unusedName({ table, column, metric }: IndexRequest, others: readonly string[]): string {
  for (let attempt = 0; ; attempt++) {
    const distinction = [[], [metric]][attempt] ?? [metric, attempt]
    const name = deriveName(parseName(table).name, column, ...distinction, 'idx')
    if (!others.some((text) => text.includes(literal(name)) || text.includes(JSON.stringify(name)))) return name
  }
}

function source(fromKysely: 'Kysely' | 'Kysely, sql', imports: string, up: string, down: string): string {
  return `import ${fromKysely === 'Kysely' ? 'type { Kysely }' : '{ type Kysely, sql }'} from 'kysely'
${imports}
export async function up(db: Kysely<unknown>): Promise<void> {${up}}

export async function down(db: Kysely<unknown>): Promise<void> {${down}}
`
}

function termSource(term: Term): string {
  return 'column' in term ? literal(term.column) : `sql.raw(${literal(term.sql)})`
}

function literal(text: string): string {
  const json = JSON.stringify(text)
  return /['\\]/.test(json) ? json : `'${text}'`
}
