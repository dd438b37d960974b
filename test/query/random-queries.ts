import type { Random } from '../filter/random.js'
import type { Expectation } from './oracle.js'
import type { RandomTable } from './random-tables.js'
import { type Settings, strategies } from './session.js'

/** Builds one random search on a table, with the settings to run it under. */
export class RandomQuery {
  readonly sql: string
  readonly expectation: Expectation
  readonly #params: unknown[] = []

  constructor(
    private readonly random: Random,
    private readonly table: RandomTable,
  ) {
    const settings = this.#settings()
    const plain = settings['acorn.enable_scan'] === 'off'
    const [sql, own] = this.#statement(plain)
    // EXPLAIN shows a custom plan, so it could not count the late rows of a generic one.
    if (!own.late && random.below(3) === 0) settings.plan_cache_mode = 'force_generic_plan'
    this.sql = sql
    this.expectation = { late: plain, ...own, params: this.#params, settings, access: 'any', leastRecall: 0 }
  }

  #settings(): Settings {
    const { random } = this
    return {
      'acorn.strategy': random.pick(strategies),
      'acorn.seeding': random.pick(['cells', 'cells', 'descent']),
      'acorn.ef_search': random.pick([0, 0, 0, 1, 40]),
      'acorn.simd': random.pick(['auto', 'avx2', 'portable']),
      'acorn.enable_scan': random.below(10) === 0 ? 'off' : 'on',
      enable_sort: random.pick(['on', 'off']),
      work_mem: random.pick(['64kB', '4MB']),
    }
  }

  #statement(plain: boolean): [string, Expectation] {
    const { random, table } = this
    const vector = `sample(${random.pick([1, random.below(table.rows), 1e6 + random.below(1000)])}, ${table.dimensions})`
    const query = random.pick([vector, `(SELECT ${vector})`]).concat(`::${table.space.type}`)
    const between = (a: string, b: string) => `(${a} ${table.space.operator} ${b})`
    const distance = random.pick([between('embedding', query), between(query, 'embedding')])
    const [key, direction] = random.pick([
      [distance, ''],
      [distance, ''],
      [distance, 'NULLS FIRST'],
      [`1 - ${distance}`, 'DESC'],
      [`${distance} * -2`, 'DESC NULLS LAST'],
    ] as const)
    const where = random.below(8) === 0 ? 'true' : this.#predicate(random.below(4))
    const select = `SELECT items.id, ${key} AS distance FROM items`
    const order = `ORDER BY distance ${direction}`
    const count = random.pick([1, 3, 10, 10, 50, 400, 10_000])
    const limit = () => `LIMIT ${this.#operand(String(count), 'bigint')} OFFSET ${random.pick([0, 0, 0, 7, 200])}`
    const bound = between(query, `sample(${random.below(table.rows)}, ${table.dimensions})::${table.space.type}`)
    const wanted = `SELECT n FROM generate_series(0, 7000, ${random.pick([2, 17, 900])}) n`
    const late = { late: true }

    const shapes: (() => [string, Expectation])[] = [
      () => [`${select} WHERE ${where} ${order} ${limit()}`, {}],
      () => [`${select} WHERE ${where} ${order}, id DESC ${limit()}`, { tieBroken: true }],
      () => [`${select} WHERE ${where} ${order}`, { exact: !plain }],
      () => [
        `${select} WHERE ${where} AND ${distance} ${random.pick(['<', '<=', '>'])} ${bound} ${order} ${limit()}`,
        {},
      ],
      () => [`${select} WHERE ${where} AND 1 - ${distance} >= 1 - ${bound} ${order} ${limit()}`, {}],
      () => [`WITH s AS (${select} WHERE ${where}) SELECT * FROM s ${order} ${limit()}`, {}],
      () => [`${select} JOIN (${wanted}) w ON n = id WHERE ${where} ${order} ${limit()}`, late],
      () => [`${select} WHERE ${where} AND id IN (${wanted}) ${order} ${limit()}`, late],
      () => [`${select} WHERE ${where} OR id IN (${wanted}) ${order} ${limit()}`, {}],
    ]
    const lateral = (): [string, Expectation] => [
      `SELECT q AS part, n.* FROM generate_series(1, 3) q, LATERAL (
         SELECT id, ${between('embedding', `sample(q, ${table.dimensions})::${table.space.type}`)} AS distance FROM items
         WHERE ${where} ${random.pick(['AND', 'OR'])} tenant ${random.pick(['=', '>'])} q * 3 ORDER BY 2 ${limit()}) n`,
      {},
    ]
    return random.pick(plain ? shapes : [...shapes, shapes[0]!, lateral])()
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
    const { name, type, values, clauses = [] } = random.pick(this.table.columns)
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
    const value = () => this.#operand(random.below(20) === 0 ? 'NULL' : random.pick(values), type)
    return template.replace(/(?<!<)@(?!>)/g, name).replaceAll('?', value)
  }

  /** A value as a constant, a parameter or a subquery. */
  #operand(literal: string, type: string): string {
    const form = this.random.below(8)
    if (form === 0) return `(SELECT ${literal}::${type})`
    if (form > 2) return `${literal}::${type}`
    return `$${this.#params.push(literal === 'NULL' ? null : literal.replace(/^'|'$/g, ''))}::${type}`
  }
}
