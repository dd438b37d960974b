import type { Random } from '../filter/random.js'
import type { Column, RandomTable } from './random-tables.js'
import { type Settings, strategies } from './session.js'

/** A statement, and what to run it with. */
export interface Drafted {
  sql: string
  params: unknown[]
  settings: Settings
}

const parallel: Settings = {
  parallel_setup_cost: 0,
  parallel_tuple_cost: 0,
  min_parallel_table_scan_size: 0,
  min_parallel_index_scan_size: 0,
}

/** The random parts of one statement on a table: a query vector, filters and settings. */
export class RandomParts {
  /** The parameters of the parts made so far. */
  protected readonly params: unknown[] = []
  protected readonly query: string
  protected readonly distance: string

  constructor(
    protected readonly random: Random,
    protected readonly table: RandomTable,
  ) {
    const row = random.pick([1, random.below(table.rows), 1e6 + random.below(1000)])
    const vector = `${table.point}(${row}, ${table.dimensions})`
    this.query = random.pick([vector, `(SELECT ${vector})`]).concat(`::${table.space.type}`)
    this.distance = random.pick([this.between('embedding', this.query), this.between(this.query, 'embedding')])
  }

  protected between(a: string, b: string): string {
    return `(${a} ${this.table.space.operator} ${b})`
  }

  protected settings(): Settings {
    const { random } = this
    return {
      'acorn.strategy': random.pick(strategies),
      'acorn.seeding': random.pick(['cells', 'cells', 'descent']),
      'acorn.ef_search': random.pick([0, 0, 0, 1, 40]),
      'acorn.simd': random.pick(['auto', 'avx2', 'portable']),
      'acorn.enable_scan': random.below(10) === 0 ? 'off' : 'on',
      enable_sort: random.pick(['on', 'off']),
      work_mem: random.pick(['64kB', '4MB']),
      jit: 'off',
      ...(random.below(8) === 0 && parallel),
    }
  }

  /** A WHERE clause, which may have a subquery among its conditions. */
  protected where({ joinsTenants = true } = {}): string {
    const { random } = this
    const { tenantColumn } = this.table
    let own = random.below(8) === 0 ? 'true' : this.#predicate(random.below(4))
    if (tenantColumn && random.below(3) > 0) own = `(${this.#tenants(tenantColumn, joinsTenants)} AND ${own})`
    if (random.below(4) > 0) return own
    const grants = `FROM grants WHERE member = ${random.below(5)}`
    const subquery = random.pick([
      `document ${random.pick(['IN', 'NOT IN'])} (SELECT granted ${grants})`,
      `${random.pick(['', 'NOT'])} EXISTS (SELECT ${grants} AND granted = document)`,
      `document = ANY (ARRAY(SELECT granted ${grants}))`,
    ])
    return `(${own} ${random.pick(['AND', 'AND', 'OR'])} ${subquery})`
  }

  #predicate(depth: number): string {
    const { random } = this
    if (depth === 0) return `(${this.#clause()})`
    const part = () => this.#predicate(random.below(depth))
    return random.pick([
      () => `(${random.several(2, 3, part, ' AND ')})`,
      () => `(${random.several(2, 3, part, ' OR ')})`,
      () => `(${part()} AND NOT ${part()})`,
      () => `(NOT ${this.#predicate(depth - 1)})`,
      () => `(${part()} IS ${random.pick(['TRUE', 'NOT TRUE', 'FALSE', 'NOT FALSE', 'NULL'])})`,
    ])()
  }

  #clause(): string {
    const { random } = this
    const column = random.pick(this.table.columns)
    const { type, values, clauses = [] } = column
    const comparison = random.pick(['=', '<>', '<', '<=', '>', '>='])
    const lists = type.endsWith('[]') ? [] : ['@ = ANY(ARRAY[?, ?])', `@ ${comparison} ALL(ARRAY[?, ?])`]
    const template = random.pick([
      `@ ${comparison} ?`,
      `@ ${comparison} ?`,
      `? ${comparison} @`,
      '@ BETWEEN ? AND ?',
      '@ IN (?, ?, ?)',
      '@ NOT IN (?, ?)',
      random.pick(['@ IS NULL', '@ IS NOT NULL']),
      random.pick(['@ IS DISTINCT FROM ?', '@ IS NOT DISTINCT FROM ?']),
      ...lists,
      ...clauses,
    ])
    return this.#fill(template, column, values)
  }

  /** A clause that names one tenant or a few. The first value is the large tenant's, where there is one. */
  #tenants(column: Column, mayJoin: boolean): string {
    const { random } = this
    const template = random.pick([
      '@ = ?',
      '? = @',
      '@ IN (?, ?, ?)',
      '(@ = ? OR @ IS NULL)',
      '@ IS NOT DISTINCT FROM ?',
      '(? IS NULL OR @ = ?)',
      mayJoin ? '@ IN (SELECT ? UNION SELECT ?)' : '@ IN (?, ?)',
    ])
    return this.#fill(template, column, random.pick([column.values, column.values.slice(0, 1)]))
  }

  #fill(template: string, { name, type }: Column, values: string[]): string {
    const value = () => this.operand(this.random.below(20) === 0 ? 'NULL' : this.random.pick(values), type)
    return template.replace(/(?<!<)@(?!>)/g, name).replaceAll('?', value)
  }

  /** A value as a constant, a parameter or a subquery. */
  protected operand(literal: string, type: string): string {
    const form = this.random.below(8)
    if (form === 0) return `(SELECT ${literal}::${type})`
    if (form > 2) return `${literal}::${type}`
    return `$${this.params.push(literal === 'NULL' ? null : literal.replace(/^'|'$/g, ''))}::${type}`
  }
}
