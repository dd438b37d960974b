import {
  BinaryOperationNode,
  type OperationNode,
  OperatorNode,
  PrimitiveValueListNode,
  RawNode,
  ReferenceNode,
  ValueListNode,
  ValueNode,
} from 'kysely'
import { isVectorCast } from '../query/distance.js'
import { isFloatArray, isNumberArray, parseVector, toVector, type VectorInput } from '../query/vector.js'
import { type Lineage, type Scope, unwrap } from './lineage.js'

const EQUALITY = ['=', '==', '!=', '<>', 'is distinct from', 'is not distinct from']
const MEMBERSHIP = ['in', 'not in']

/**
 * An array that a query compares with a column. pgvector has no `=` with an array, and its types and
 * arrays read different text. So the parameter takes the column's type, and gets its text once that is known.
 */
export class Comparand {
  readonly #elements: VectorInput
  readonly #other: OperationNode
  readonly scope: Scope

  constructor(elements: VectorInput, other: OperationNode, scope: Scope) {
    this.#elements = elements
    this.#other = other
    this.scope = scope
  }

  bind(lineage: Lineage): unknown {
    return lineage.ofExpression(this.#other, [], this.scope) ? toVector(this.#elements, 'vector') : this.toJSON()
  }

  /** For a compiled query that is handed to pg itself, where it is an array as any other. */
  toPostgres(): string {
    return `{${this.toJSON().join(',')}}`
  }

  toJSON(): number[] {
    return Array.from(this.#elements)
  }
}

/** The same operation, with each array that it compares with a column made a `Comparand`. */
export function withComparands(node: BinaryOperationNode, scope: Scope): BinaryOperationNode {
  const { leftOperand: left, operator, rightOperand: right } = node
  const column = unwrap(left)
  if (!OperatorNode.is(operator) || !(ReferenceNode.is(column) || (RawNode.is(column) && isVectorCast(column)))) {
    return node
  }
  const replace = (operand: OperationNode) => {
    const elements = elementsOf(operand)
    return elements ? ValueNode.create(new Comparand(elements, left, scope)) : operand
  }
  if (EQUALITY.includes(operator.operator)) return BinaryOperationNode.create(left, operator, replace(right))
  const members = MEMBERSHIP.includes(operator.operator) ? membersOf(right) : []
  if (!members.some(elementsOf)) return node
  return BinaryOperationNode.create(left, operator, ValueListNode.create(members.map(replace)))
}

function membersOf(list: OperationNode): readonly OperationNode[] {
  if (PrimitiveValueListNode.is(list)) return list.values.map(ValueNode.create)
  return ValueListNode.is(list) ? list.values : []
}

function elementsOf(node: OperationNode): VectorInput | undefined {
  // What `toVector` compiles to.
  if (RawNode.is(node) && node.sqlFragments.join('$') === '$::real[]') {
    const text = boundValue(node.parameters[0]!)
    return typeof text === 'string' && /^\{[-+\d.,e]+\}$/.test(text) ? parseVector(text) : undefined
  }
  // Kysely takes a bare array for a list of values.
  const value = PrimitiveValueListNode.is(node) ? node.values : boundValue(node)
  return isNumberArray(value) || isFloatArray(value) ? value : undefined
}

/** A constant, as in DDL, cannot become a parameter. */
function boundValue(node: OperationNode): unknown {
  return ValueNode.is(node) && !node.immediate ? node.value : undefined
}
