import {
  CompiledQuery,
  type DatabaseConnection,
  type OperationNode,
  OperationNodeTransformer,
  type TableNode,
} from 'kysely'
import { quoteName } from '../sql/names.js'

/** Whether a table's column is a `vector` or a `halfvec`. Undefined when the table has no such column. */
export type VectorColumns = (table: TableNode, column: string) => boolean | undefined

interface ColumnRow {
  table: string
  column: string
  vector: boolean
}

/** Asks the catalog about the tables that these statements name. Nothing is cached, since tables change. */
export async function readVectorColumns(
  execute: DatabaseConnection['executeQuery'],
  statements: readonly OperationNode[],
): Promise<VectorColumns> {
  const collector = new TableCollector()
  for (const statement of statements) collector.transformNode(statement)
  const { rows } = await execute<ColumnRow>(
    CompiledQuery.raw(
      `SELECT name AS table, attname AS column, coalesce(base.typname, t.typname) IN ('vector', 'halfvec') AS vector
       FROM unnest($1::text[]) name JOIN pg_catalog.pg_attribute ON attrelid = to_regclass(name) AND NOT attisdropped
         JOIN pg_catalog.pg_type t ON t.oid = atttypid LEFT JOIN pg_catalog.pg_type base ON base.oid = t.typbasetype`,
      [[...collector.names]],
    ),
  )
  const columns = new Map(rows.map(({ table, column, vector }) => [`${table}.${column}`, vector]))
  return (table, column) => columns.get(`${nameOf(table)}.${column}`)
}

function nameOf({ table }: TableNode): string {
  return quoteName({ schema: table.schema?.name, name: table.identifier.name })
}

class TableCollector extends OperationNodeTransformer {
  readonly names = new Set<string>()

  protected override transformTable(node: TableNode): TableNode {
    this.names.add(nameOf(node))
    return node
  }
}
