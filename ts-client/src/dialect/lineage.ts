// Follows a value of a query back to the column that it comes from. Inside JSON, and on the other side of a
// comparison, the server does not say what type a value has; and text that looks like a vector must stay text.
import {
  AggregateFunctionNode,
  AliasNode,
  ColumnNode,
  type DeleteQueryNode,
  FunctionNode,
  IdentifierNode,
  type InsertQueryNode,
  type MergeQueryNode,
  type OperationNode,
  ParensNode,
  QueryNode,
  RawNode,
  ReferenceNode,
  SelectAllNode,
  type SelectQueryNode,
  TableNode,
  type UpdateQueryNode,
  ValueNode,
} from 'kysely'
import { isVectorCast } from '../query/distance.js'
import type { VectorColumns } from './vector-columns.js'

/** The statements around an expression, innermost first. */
export type Scope = readonly QueryNode[]

/** The keys that lead to a value inside JSON. Positions in arrays are left out. */
export type Path = readonly string[]

/** Whether a value is a `vector` or a `halfvec`. Undefined when no column has that name. */
type Verdict = boolean | undefined

type Clauses = Partial<
  Pick<SelectQueryNode, 'selections' | 'from' | 'joins' | 'with'> &
    Pick<InsertQueryNode, 'returning'> &
    Pick<UpdateQueryNode, 'table'> &
    Pick<MergeQueryNode, 'into'>
> & { using?: DeleteQueryNode['using'] | MergeQueryNode['using'] }

/** Functions whose result has the values of their first argument. */
const TRANSPARENT = /^(coalesce|jsonb?_agg|to_jsonb?|row_to_json)$/i

/** How `jsonArrayFrom`, `jsonObjectFrom` and `jsonBuildObject` begin. */
const ROWS_AS_JSON = /^\(select (coalesce\(json_agg\(agg\), '\[\]'\)|to_json\(obj\)) from $/
const PAIRS_AS_JSON = /^jsonb?_build_object\(?$/i

export class Lineage {
  readonly #columns: VectorColumns

  constructor(columns: VectorColumns) {
    this.#columns = columns
  }

  /** The verdict on a column of a statement's result, or on a value inside that column. */
  ofResult(statement: OperationNode, [name, ...path]: Path, outer: Scope = []): Verdict {
    if (!QueryNode.is(statement) || name === undefined) return undefined
    const scope = [statement, ...outer]
    // Of two columns with one name, the reader of a row or of JSON keeps the last.
    return firstVerdict(selectionsOf(statement).toReversed(), (selection) => {
      if (AliasNode.is(selection)) {
        return aliasOf(selection) === name ? (this.ofExpression(selection.node, path, scope) ?? false) : undefined
      }
      const { table, column } = ReferenceNode.is(selection) ? selection : { table: undefined, column: selection }
      if (SelectAllNode.is(column)) return this.#ofColumn(table, [name, ...path], scope, 1)
      return ColumnNode.is(column) && column.column.name === name
        ? this.ofExpression(selection, path, scope)
        : undefined
    })
  }

  ofExpression(node: OperationNode, path: Path, scope: Scope): Verdict {
    if (ParensNode.is(node)) return this.ofExpression(node.node, path, scope)
    if (ColumnNode.is(node)) return this.#ofColumn(undefined, [node.column.name, ...path], scope)
    if (TableNode.is(node)) return this.#ofColumn(node, path, scope)
    if (ReferenceNode.is(node) && ColumnNode.is(node.column)) {
      return this.#ofColumn(node.table, [node.column.column.name, ...path], scope)
    }
    if (QueryNode.is(node)) {
      const [only] = selectionsOf(node)
      return only && this.ofExpression(AliasNode.is(only) ? only.node : only, path, [node, ...scope])
    }
    if (FunctionNode.is(node) || AggregateFunctionNode.is(node)) {
      const args = FunctionNode.is(node) ? node.arguments : node.aggregated
      if (PAIRS_AS_JSON.test(node.func)) return this.#ofPairs(args, path, scope)
      return args[0] && TRANSPARENT.test(node.func) ? this.ofExpression(args[0], path, scope) : false
    }
    if (!RawNode.is(node)) return false
    const [opening = ''] = node.sqlFragments
    const [inner] = node.parameters
    if (!inner) return false
    if (unwrap(node) !== node) return this.ofExpression(inner, path, scope)
    if (ROWS_AS_JSON.test(opening)) return this.ofResult(inner, path, scope)
    if (PAIRS_AS_JSON.test(opening) && RawNode.is(inner)) {
      // sql.join puts a node for each comma between the arguments.
      return this.#ofPairs(
        inner.parameters.filter((_, at) => at % 2 === 0),
        path,
        scope,
      )
    }
    return isVectorCast(node) && path.length === 0
  }

  #ofPairs(pairs: readonly OperationNode[], [key, ...path]: Path, scope: Scope): Verdict {
    const at = pairs.map(unwrap).findIndex((node, place) => place % 2 === 0 && ValueNode.is(node) && node.value === key)
    const value = at < 0 ? undefined : pairs[at + 1]
    return value && this.ofExpression(value, path, scope)
  }

  /** Looks for a column in the FROM clauses of the innermost `depth` statements. */
  #ofColumn(qualifier: TableNode | undefined, path: Path, scope: Scope, depth = scope.length): Verdict {
    return firstVerdict(scope.slice(0, depth), (statement, level) =>
      firstVerdict(sourcesOf(statement).toReversed(), (source) => {
        const origin = AliasNode.is(source) ? source.node : source
        const name = AliasNode.is(source) ? aliasOf(source) : TableNode.is(source) && source.table.identifier.name
        if (qualifier && qualifier.table.identifier.name !== name) return undefined
        return this.#ofSource(origin, path, scope.slice(level))
      }),
    )
  }

  #ofSource(source: OperationNode, path: Path, scope: Scope): Verdict {
    // A subquery or a CTE is not among its own sources, which also ends a recursive one.
    const without = (hidden: OperationNode) => scope.map((statement) => withoutSource(statement, hidden))
    if (!TableNode.is(source)) return this.ofResult(source, path, without(source))
    const cte = scope
      .flatMap((statement) => (statement as Clauses).with?.expressions ?? [])
      .find(({ name }) => !source.table.schema && name.table.table.identifier.name === source.table.identifier.name)
    if (cte) return this.ofResult(cte.expression, path, without(cte.expression))
    const vector = path[0] === undefined ? undefined : this.#columns(source, path[0])
    // JSON that a table stores is the application's own.
    return vector && path.length === 1
  }
}

/** `sql.ref`, `sql.lit` and `` sql`${node}` `` put a node in a wrapper with no text. */
export function unwrap(node: OperationNode): OperationNode {
  const isWrapper = RawNode.is(node) && node.parameters.length === 1 && node.sqlFragments.join('') === ''
  return isWrapper ? unwrap(node.parameters[0]!) : node
}

function selectionsOf(statement: QueryNode): OperationNode[] {
  const { selections, returning } = statement as Clauses
  return (selections ?? returning?.selections ?? []).map(({ selection }) => selection)
}

function sourcesOf(statement: QueryNode): OperationNode[] {
  const { into, table, from, using, joins = [] } = statement as Clauses
  const used = using && ('tables' in using ? using.tables : [using.table])
  const sources = [into, table, ...(from?.froms ?? []), ...(used ?? []), ...joins.map((join) => join.table)]
  return sources.filter((source) => source !== undefined)
}

function withoutSource(statement: QueryNode, hidden: OperationNode): QueryNode {
  const others = sourcesOf(statement).filter((source) => (AliasNode.is(source) ? source.node : source) !== hidden)
  const expressions = (statement as Clauses).with?.expressions.filter(({ expression }) => expression !== hidden) ?? []
  return { kind: 'SelectQueryNode', from: { kind: 'FromNode', froms: others }, with: { kind: 'WithNode', expressions } }
}

function aliasOf({ alias }: AliasNode): string | undefined {
  return IdentifierNode.is(alias) ? alias.name : undefined
}

function firstVerdict<T>(candidates: readonly T[], judge: (candidate: T, at: number) => Verdict): Verdict {
  for (const [at, candidate] of candidates.entries()) {
    const verdict = judge(candidate, at)
    if (verdict !== undefined) return verdict
  }
  return undefined
}
