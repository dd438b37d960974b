import { type BinaryOperationNode, PostgresQueryCompiler, QueryNode, type RawNode } from 'kysely'
import { qualifiedFragments } from '../query/distance.js'
import { isFloatArray, isNumberArray, toVector } from '../query/vector.js'
import { withComparands } from './comparand.js'

/** The ends of the node stack at which a value is assigned straight to a column. */
const ASSIGNMENT = /(ValuesNode (PrimitiveValueListNode|ValueListNode ValueNode)|ColumnUpdateNode ValueNode)$/

/** Binds bare arrays so that every vector type takes them, and qualifies the helpers' operators. */
export class AcornQueryCompiler extends PostgresQueryCompiler {
  readonly #qualified: Map<string, string> | undefined

  constructor(extensionSchema?: string) {
    super()
    this.#qualified = extensionSchema === undefined ? undefined : qualifiedFragments(extensionSchema)
  }

  protected override appendValue(value: unknown): void {
    if (isFloatArray(value)) {
      // pg would send its bytes.
      this.visitNode(toVector(value).toOperationNode())
      return
    }
    super.appendValue(value)
    // The column's type is unknown here. numeric[] loses no digit on its way to integer[] or
    // double precision[], and pgvector has assignment casts from it.
    if (isNumberArray(value) && this.#isAssignment()) this.append('::numeric[]')
  }

  protected override visitBinaryOperation(node: BinaryOperationNode): void {
    super.visitBinaryOperation(withComparands(node, this.nodeStack.filter(QueryNode.is).reverse()))
  }

  protected override visitRaw(node: RawNode): void {
    const qualified = node.parameters.length === 0 && this.#qualified?.get(node.sqlFragments.join(''))
    if (qualified) this.append(qualified)
    else super.visitRaw(node)
  }

  #isAssignment(): boolean {
    const kinds = this.nodeStack.slice(-3).map((node) => node.kind)
    return ASSIGNMENT.test(kinds.join(' '))
  }
}
