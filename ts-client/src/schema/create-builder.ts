import {
  type ComparisonOperatorExpression,
  type Expression,
  type ExpressionBuilder,
  expressionBuilder,
  type OperandValueExpressionOrList,
  type ReferenceExpression,
  type SelectType,
  type SqlBool,
} from 'kysely'
import { AcornError } from '../error.js'
import type { VectorValue } from '../query/distance.js'
import type { Metric } from '../query/metric.js'
import { quoteIdentifier } from '../sql/names.js'
import { type Db, type Handle, plain } from '../sql/run.js'
import type { BuildOptions } from './build-options.js'
import { requireRelation } from './catalog/relations.js'
import { type CreateResult, createIndex } from './create.js'
import { createIndexSql, findOperatorClass, type IndexDefinition, type IndexOptions } from './definition.js'
import { ddlExpression, identifier, tableName } from './kysely-names.js'

/** The tables of `DB`. Migrations often have `Kysely<unknown>`, for which any name will do. */
type Tables<DB> = 0 extends 1 & DB ? DB : unknown extends DB ? Record<string, Record<string, unknown>> : DB

/** The names of a table's vector columns. */
export type VectorColumn<Table> = {
  [Name in keyof Table & string]: unknown extends Table[Name]
    ? Name
    : SelectType<Table[Name]> extends VectorValue | undefined
      ? Name
      : never
}[keyof Table & string]

type ExpressionOrFactory<DB, TB extends keyof DB, T> =
  Expression<T> | ((eb: ExpressionBuilder<DB, TB>) => Expression<T>)

type ColumnOrExpression<DB, TB extends keyof DB> = (keyof DB[TB] & string) | ExpressionOrFactory<DB, TB, unknown>

interface State extends Partial<IndexDefinition> {
  name: string
  concurrently?: boolean
  ifNotExists?: boolean
}

/**
 * ```ts
 * await createAcornIndex(db, 'items_embedding_idx')
 *   .on('items')
 *   .partitionBy('tenant')
 *   .column('embedding', 'cosine')
 *   .filterBy(['category', 'price'])
 *   .concurrently()
 *   .execute({ onProgress })
 * ```
 *
 * The operator class follows from the column's type. An invalid index of the same name, left by a
 * failed build, is replaced.
 */
export function createAcornIndex<DB>(db: Handle<DB>, name: string): CreateAcornIndexBuilder<Tables<DB>, never> {
  return new CreateAcornIndexBuilder(db as Db, { name: identifier(db, name) })
}

export class CreateAcornIndexBuilder<DB, TB extends keyof DB> {
  readonly #db: Db
  readonly #state: State

  constructor(db: Db, state: State) {
    this.#db = db
    this.#state = state
  }

  on<Table extends keyof DB & string>(table: Table): CreateAcornIndexBuilder<DB, Table> {
    return new CreateAcornIndexBuilder(this.#db, { ...this.#state, table: tableName(this.#db, table) })
  }

  /** The vector column, and the distance that the index serves. */
  column(column: VectorColumn<DB[TB]>, metric: Metric = 'l2'): CreateAcornIndexBuilder<DB, TB> {
    return this.#with({ key: this.#term(column), metric })
  }

  /**
   * ```ts
   * .expression((eb) => castVector(eb.ref('embedding'), 'halfvec', 1536), 'cosine')
   * ```
   */
  expression(key: ExpressionOrFactory<DB, TB, unknown>, metric: Metric = 'l2'): CreateAcornIndexBuilder<DB, TB> {
    return this.#with({ key: this.#term(key), metric })
  }

  /** The column before the vector. Each value's rows are stored together, so a search for one reads no others. */
  partitionBy(column: ColumnOrExpression<DB, TB>): CreateAcornIndexBuilder<DB, TB> {
    return this.#with({ partitionBy: this.#term(column) })
  }

  /**
   * ```ts
   * .filterBy(['created', sql`metadata ->> 'lang'`])
   * ```
   *
   * Columns and expressions after the vector, whose filters run inside the index. Calls add up.
   */
  filterBy(columns: readonly ColumnOrExpression<DB, TB>[]): CreateAcornIndexBuilder<DB, TB> {
    return this.#with({ filterBy: [...(this.#state.filterBy ?? []), ...columns.map((column) => this.#term(column))] })
  }

  /** As `filterBy`, for plain columns, by INCLUDE. Calls add up. */
  include(columns: readonly (keyof DB[TB] & string)[]): CreateAcornIndexBuilder<DB, TB> {
    const added = columns.map((column) => identifier(this.#db, column))
    return this.#with({ include: [...(this.#state.include ?? []), ...added] })
  }

  with(options: IndexOptions): CreateAcornIndexBuilder<DB, TB> {
    return this.#with({ options: { ...this.#state.options, ...options } })
  }

  /** Makes the index partial. Calls are joined by AND. */
  where<RE extends ReferenceExpression<DB, TB>>(
    lhs: RE,
    operator: ComparisonOperatorExpression,
    rhs: OperandValueExpressionOrList<DB, TB, RE>,
  ): CreateAcornIndexBuilder<DB, TB>
  where(predicate: ExpressionOrFactory<DB, TB, SqlBool>): CreateAcornIndexBuilder<DB, TB>
  where(
    ...args:
      | [ExpressionOrFactory<DB, TB, SqlBool>]
      | [ReferenceExpression<DB, TB>, ComparisonOperatorExpression, unknown]
  ): CreateAcornIndexBuilder<DB, TB> {
    const predicate = args.length === 1 ? args[0] : expressionBuilder<DB, TB>()(args[0], args[1], args[2] as never)
    const clauses = [this.#state.where, `(${this.#sql(predicate)})`]
    return this.#with({ where: clauses.filter(Boolean).join(' and ') })
  }

  tablespace(name: string): CreateAcornIndexBuilder<DB, TB> {
    return this.#with({ tablespace: identifier(this.#db, name) })
  }

  /** Builds without blocking writes, on partitioned tables too. */
  concurrently(): CreateAcornIndexBuilder<DB, TB> {
    return this.#with({ concurrently: true })
  }

  /** Keeps a valid index of this name and definition. One with another definition is an error; an invalid one is rebuilt. */
  ifNotExists(): CreateAcornIndexBuilder<DB, TB> {
    return this.#with({ ifNotExists: true })
  }

  $call<T>(callback: (builder: this) => T): T {
    return callback(this)
  }

  /** The CREATE INDEX statement. It asks the server for the column's type, and changes nothing. */
  async toSql(): Promise<string> {
    const db = plain(this.#db)
    const definition = this.#definition()
    const operatorClass = await findOperatorClass(db, await requireRelation(db, definition.table), definition)
    return createIndexSql(definition, operatorClass, this.#state)
  }

  async execute(options: BuildOptions = {}): Promise<CreateResult> {
    const { concurrently, ifNotExists } = this.#state
    return createIndex(plain(this.#db), this.#definition(), { ...options, concurrently, ifNotExists })
  }

  #with(change: Partial<State>): CreateAcornIndexBuilder<DB, TB> {
    return new CreateAcornIndexBuilder(this.#db, { ...this.#state, ...change })
  }

  #term(term: ColumnOrExpression<DB, TB>): string {
    return typeof term === 'string' ? quoteIdentifier(identifier(this.#db, term)) : `(${this.#sql(term)})`
  }

  #sql(expression: ExpressionOrFactory<DB, TB, unknown>): string {
    return ddlExpression(this.#db, typeof expression === 'function' ? expression(expressionBuilder()) : expression)
  }

  #definition(): IndexDefinition {
    const { name, table, key, metric } = this.#state
    if (!table) throw new AcornError(`index "${name}" has no table`, { hint: 'Call on().' })
    if (!key || !metric)
      throw new AcornError(`index "${name}" has no column`, { hint: 'Call column() or expression().' })
    return { ...this.#state, table, key, metric }
  }
}
