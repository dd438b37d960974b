import type { Expectation } from './oracle.js'
import { RandomParts } from './random-parts.js'

type Shape = [sql: string, expectation: Expectation]

/** Builds one random search on a table, with the settings to run it under. */
export class RandomQuery extends RandomParts {
  search(): Shape {
    const settings = this.settings()
    const plain = settings['acorn.enable_scan'] === 'off'
    const [sql, own] = plain || this.random.below(5) < 3 ? this.#nearestRows(plain) : this.#stages()
    if (this.random.below(3) === 0) settings.plan_cache_mode = 'force_generic_plan'
    return [sql, { late: plain, ...own, params: this.params, settings, access: 'any', leastRecall: 0 }]
  }

  #key(): readonly [key: string, direction: string] {
    const { distance } = this
    return this.random.pick([
      [distance, ''],
      [distance, ''],
      [distance, 'NULLS FIRST'],
      [`1 - ${distance}`, 'DESC'],
      [`${distance} * -2`, 'DESC NULLS LAST'],
    ] as const)
  }

  #limit(): string {
    const count = this.random.pick([1, 3, 10, 10, 50, 400, 10_000])
    return `LIMIT ${this.operand(String(count), 'bigint')} OFFSET ${this.random.pick([0, 0, 0, 7, 200])}`
  }

  /** The distance of some row, as a threshold. */
  #bound(): string {
    const { point, rows, dimensions, space } = this.table
    return this.between(this.query, `${point}(${this.random.below(rows)}, ${dimensions})::${space.type}`)
  }

  #nearestRows(plain: boolean): Shape {
    const { random, table, distance } = this
    const [key, direction] = this.#key()
    const where = this.where()
    const select = `SELECT items.id, ${key} AS distance FROM items`
    const order = `ORDER BY distance ${direction}`
    const limit = () => this.#limit()
    const bound = this.#bound()
    const wanted = `SELECT n FROM generate_series(0, 7000, ${random.pick([2, 17, 900])}) n`
    const member = `member = ${random.below(5)}`
    const arm = (half: number) => `SELECT id, embedding FROM items WHERE ${where} AND id % 2 = ${half}`

    const shapes: (() => Shape)[] = [
      () => [`${select} WHERE ${where} ${order} ${limit()}`, {}],
      () => [`${select} WHERE ${where} ${order}, id DESC ${limit()}`, { tieBroken: true }],
      () => [`${select} WHERE ${where} ${order}`, { exact: !plain }],
      () => [
        `${select} WHERE ${where} AND ${distance} ${random.pick(['<', '<=', '>'])} ${bound} ${order} ${limit()}`,
        {},
      ],
      () => [`${select} WHERE ${where} AND 1 - ${distance} >= 1 - ${bound} ${order} ${limit()}`, {}],
      () => [`WITH s AS (${select} WHERE ${where}) SELECT * FROM s ${order} ${limit()}`, {}],
      () => [`${select} JOIN (${wanted}) w ON n = id WHERE ${where} ${order} ${limit()}`, {}],
      () => [`${select} JOIN grants ON granted = document AND ${member} WHERE ${where} ${order} ${limit()}`, {}],
      () => [`${select} LEFT JOIN grants ON granted = document AND ${member} WHERE ${where} ${order} ${limit()}`, {}],
      () => [`${select} WHERE ${where} AND id IN (${wanted}) ${order} ${limit()}`, {}],
      () => [`${select} WHERE ${where} OR id IN (${wanted}) ${order} ${limit()}`, {}],
    ]
    const more: (() => Shape)[] = [
      shapes[0]!,
      () => [
        `SELECT q AS part, n.* FROM generate_series(1, 3) q, LATERAL (
           SELECT id, ${this.between('embedding', `sample(q, ${table.dimensions})::${table.space.type}`)} AS distance FROM items
           WHERE ${where} ${random.pick(['AND', 'OR'])} tenant ${random.pick(['=', '>'])} q * 3 ORDER BY 2 ${limit()}) n`,
        {},
      ],
      () => [`SELECT id, ${key} AS distance FROM (${arm(0)} UNION ALL ${arm(1)}) arms ${order} ${limit()}`, {}],
      () => [`${select} WHERE ${where} AND id % 2 = 0 UNION ALL ${select} WHERE id % 2 = 1 ${order} ${limit()}`, {}],
      () => [`SELECT * FROM (${select} WHERE ${where} ${order}) s ${order} ${limit()}`, {}],
    ]
    return random.pick(plain ? shapes : [...shapes, ...more])()
  }

  /** A search that groups or ranks its rows, or takes all within a radius. */
  #stages(): Shape {
    const { random, distance } = this
    const [key, direction] = this.#key()
    const joined = random.below(4) === 0 ? `JOIN grants ON granted = document AND member < ${random.below(5)}` : ''
    const from = `FROM items ${joined} WHERE ${this.where()}`
    const order = `ORDER BY distance ${direction}`
    const limit = () => this.#limit()
    const best = direction.startsWith('DESC') ? 'max' : 'min'
    // An approximate search may return a document with a chunk that is not its best.
    const chunks = (value = key) => ({ among: `SELECT document AS id, ${value} AS distance ${from} ${order}` })
    const within = random.pick([distance, `${key} ${direction}`])
    const firstChunks = `SELECT DISTINCT ON (document) document AS id, ${key} AS distance ${from} ORDER BY document, ${within}`
    const rank = (name: string) =>
      `SELECT id, ${key} AS distance, ${name}() OVER (ORDER BY ${key} ${direction}) AS rank`
    const ranked = `${rank('row_number')} FROM items WHERE id IN (SELECT id ${from})`
    const rows = { among: `SELECT id, ${key} AS distance ${from} ${order}`, numbered: true }
    const comparison = best === 'min' ? '<' : '>'
    const bound = key.replace(distance, () => this.#bound())

    return random.pick<() => Shape>([
      () => [
        `SELECT document AS id, ${best}(${key}) AS distance ${from} GROUP BY document ${order} ${limit()}`,
        chunks(),
      ],
      () => [
        `SELECT document AS id, ${key.replace(distance, `min${distance}`)} AS distance ${from} GROUP BY 1 ${order}, 1 ${limit()}`,
        chunks(),
      ],
      () => [
        `SELECT document AS id, ${best}(${key}) AS distance ${from} GROUP BY 1
         HAVING ${best}(${key}) ${comparison} ${bound} ${order} ${limit()}`,
        chunks(),
      ],
      () => [`SELECT * FROM (${firstChunks}) s ${order} ${limit()}`, chunks()],
      () => [
        `SELECT * FROM (${firstChunks}, items.id) s WHERE distance ${comparison} ${bound} ${order} ${limit()}`,
        chunks(),
      ],
      () => [
        `SELECT s.* FROM (${firstChunks}) s JOIN grants ON granted = s.id AND member = 3 ${order} ${limit()}`,
        chunks(),
      ],
      () => [
        `SELECT id, distance FROM (
           SELECT document AS id, ${key} AS distance, row_number() OVER (PARTITION BY document ORDER BY ${within}) ${from}) s
         WHERE row_number = 1 ${order} ${limit()}`,
        chunks(),
      ],
      () => [`SELECT DISTINCT id, ${key} AS distance ${from} ${order} ${limit()}`, {}],
      () => [`SELECT id, ${key} AS distance ${from} GROUP BY id ${order} ${limit()}`, {}],
      () => [`${ranked} ORDER BY rank ${limit()}`, rows],
      () => [`SELECT * FROM (${ranked}) s ORDER BY rank ${limit()}`, rows],
      () => [`SELECT * FROM (${ranked}) s WHERE rank <= ${this.operand('20', 'int')} ORDER BY rank`, rows],
      () => [`${rank('rank')} FROM items WHERE id IN (SELECT id ${from}) ${order} ${limit()}`, { among: rows.among }],
      () => [
        `SELECT DISTINCT id, ${key} AS distance ${from} AND ${key} ${comparison} ${bound} ORDER BY id DESC ${limit()}`,
        { exact: true, tieBroken: true },
      ],
    ])()
  }
}
