import {
  type Expression,
  OperationNodeTransformer,
  type PrimitiveValueListNode,
  ReferenceNode,
  type SchemableIdentifierNode,
  sql,
  ValueListNode,
  ValueNode,
} from 'kysely'
import { AcornError } from '../error.js'
import { parseName, type QualifiedName } from '../sql/names.js'
import type { Handle } from '../sql/run.js'

// Names and expressions pass through Kysely's own builders, so that `withSchema` and plugins such
// as CamelCasePlugin treat them as they treat any other statement.

export function tableName<DB>(db: Handle<DB>, text: string): QualifiedName {
  const { schema, name } = parseName(text)
  const node = (schema === undefined ? db : db.withSchema(schema)).schema.dropIndex(name).toOperationNode()
  return qualifiedName(node.name)
}

/** Indexes and tables share a namespace. */
export const indexName = tableName

export function identifier<DB>(db: Handle<DB>, name: string): string {
  return db.schema.createIndex(name).toOperationNode().name.name
}

/** SQL for an expression in DDL, which takes neither parameters nor table names. */
export function ddlExpression<DB>(db: Handle<DB>, expression: Expression<unknown>): string {
  const node = new DdlTransformer().transformNode(expression.toOperationNode())
  return sql`${{ toOperationNode: () => node }}`.compile(db).sql
}

function qualifiedName({ schema, identifier }: SchemableIdentifierNode): QualifiedName {
  return schema ? { schema: schema.name, name: identifier.name } : { name: identifier.name }
}

class DdlTransformer extends OperationNodeTransformer {
  protected override transformValue({ value }: ValueNode): ValueNode {
    return immediate(value)
  }

  protected override transformPrimitiveValueList({ values }: PrimitiveValueListNode): PrimitiveValueListNode {
    // The compiler goes by the node's kind, and only the other kind of list can hold constants.
    return ValueListNode.create(values.map(immediate)) as unknown as PrimitiveValueListNode
  }

  protected override transformReference(node: ReferenceNode): ReferenceNode {
    return node.column.kind === 'ColumnNode' ? ReferenceNode.create(node.column) : node
  }
}

function immediate(value: unknown): ValueNode {
  if (value === undefined) throw new AcornError('an index definition cannot hold an undefined value')
  const isConstant = value === null || typeof value === 'boolean' || Number.isFinite(value)
  return ValueNode.createImmediate(isConstant ? value : inputText(value))
}

/** The text that pg would bind for a value. */
function inputText(value: unknown): string {
  if (value instanceof Date) return value.toISOString()
  if (value instanceof Uint8Array) return `\\x${Buffer.from(value).toString('hex')}`
  if (!Array.isArray(value)) return typeof value === 'object' ? JSON.stringify(value) : String(value)
  const elements = value.map((element) => {
    if (element === null) return 'NULL'
    return Array.isArray(element) ? inputText(element) : `"${inputText(element).replace(/["\\]/g, '\\$&')}"`
  })
  return `{${elements.join(',')}}`
}
