import { defaultMajor } from '../harness/index.js'
import { type Drafted, RandomParts } from './random-parts.js'
import type { Settings } from './session.js'

/**
 * Builds a statement that has one right answer, whichever rows an approximate search finds first: an outer query
 * level that relies on the order of a search, or an error. A search with a LIMIT here has fewer rows than that, so it
 * is read to its end, late rows and all.
 */
export class RandomLevels extends RandomParts {
  statement(): Drafted {
    const { random } = this
    const settings: Settings = { ...this.settings(), 'acorn.enable_scan': 'on' }
    // The narrowest beam misses the most rows.
    if (random.below(4) > 0) Object.assign(settings, { 'acorn.strategy': 'graph', 'acorn.ef_search': 1 })
    for (const node of ['hashjoin', 'hashagg']) settings[`enable_${node}`] = random.pick(['on', 'off'])
    const fails = random.below(5) === 0
    // Before PostgreSQL 17 a parallel plan cannot hold back the error of a query vector until a row needs it.
    if (fails && defaultMajor < 17) settings.max_parallel_workers_per_gather = 0
    const sql = fails ? this.#failure() : this.#reader(this.#source())
    return { sql, params: this.params, settings }
  }

  /** Rows of `id` and `d`, ordered by `d`. */
  #source(): string {
    const { random } = this
    const d = random.pick([this.distance, `round(${this.distance}::numeric, 1)`])
    const select = (where = this.where()) => `SELECT items.id, ${d} AS d FROM items WHERE ${where}`
    // A few of the nearest rows, which a narrow beam is apt to miss, and a few others.
    const kept = `ARRAY(SELECT id FROM items ORDER BY ${this.distance} + 0, id LIMIT 8) || ARRAY[1, 2, 3, 4]`
    const joined = () =>
      `SELECT items.id, ${d} AS d FROM items JOIN (SELECT ${kept} AS ids OFFSET 0) k ON array_position(ids, id) > 0`
    return random.pick([
      () => `${select()} ORDER BY d`,
      () => `${select('true')} ORDER BY d`,
      () => `${joined()} ORDER BY d LIMIT 13`,
      () => `${joined()} ORDER BY d, id LIMIT 13`,
      () => `SELECT * FROM (${select('true')} ORDER BY d OFFSET 0) s WHERE id = ANY(${kept}) ORDER BY d LIMIT 13`,
      () => `(${select('id % 2 = 0')} ORDER BY d) UNION ALL (${select('id % 2 = 1')} ORDER BY d) ORDER BY d`,
      () => `SELECT * FROM (${select('id % 2 = 0')} UNION ALL ${select('id % 2 = 1')}) u
             WHERE id = ANY(${kept}) ORDER BY d LIMIT 13`,
    ])()
  }

  #reader(source: string): string {
    const from = `FROM (${source}) s`
    const steps = 'SELECT n / 10.0 AS step FROM generate_series(-300, 300) n ORDER BY 1'
    return this.random.pick([
      `SELECT d ${from}`,
      `SELECT d, count(*) ${from} GROUP BY d ORDER BY d LIMIT 4`,
      `SELECT d, sum(id) ${from} GROUP BY d ORDER BY d`,
      `SELECT DISTINCT d ${from} ORDER BY d`,
      `SELECT (array_agg(d ORDER BY d))[1:20]::text ${from}`,
      `SELECT min(d) ${from}`,
      `SELECT first_value(d) OVER (ORDER BY d) ${from} LIMIT 1`,
      `SELECT d, lag(d) OVER (ORDER BY d) ${from} ORDER BY d LIMIT 5`,
      `SELECT d, count(*) OVER (ORDER BY d) ${from} ORDER BY d LIMIT 5`,
      `SELECT d, dense_rank() OVER (ORDER BY d) ${from} ORDER BY d`,
      `SELECT count(*), max(d) FROM (SELECT d ${from} ORDER BY d FETCH FIRST 2 ROWS WITH TIES) t`,
      `SELECT count(*), sum(id) ${from} JOIN (${steps}) w ON step = d`,
      `SELECT d ${from} INTERSECT ALL SELECT d ${from} ORDER BY 1`,
    ])
  }

  /** A search that raises an error if any row passes a filter, and only then. */
  #failure(): string {
    const { random, distance, table } = this
    // With no statistics that join looks broad. The scan then leaves its keys unread, and measures rows that it drops.
    const where = () => random.pick([() => this.where({ joinsTenants: false }), () => 'id < -100', () => 'id = 5'])()
    const failing = random.pick([
      '1 / (id - id) > 0',
      `(id || 'x')::int > 0`,
      'id + 2147483647 * sign(id)::int * 2 > 0',
      '(SELECT n FROM generate_series(id, id + 1) n) > 0',
    ])
    const far = (vector: string) => this.between('embedding', `${vector}::${table.space.type}`)
    const twice = (value: string) => `(SELECT ${value} FROM generate_series(1, 2))`
    // Every plan tests a lone clause on the key first.
    const keyed = random.pick(['id < -100', 'id > 0'])
    return random.pick([
      () => `SELECT ${failing} FROM items WHERE ${where()} ORDER BY ${distance} LIMIT 3`,
      () => `SELECT 1 FROM items WHERE CASE WHEN ${where()} THEN ${failing} END ORDER BY ${distance} LIMIT 3`,
      () => `SELECT 1 FROM items WHERE ${where()} ORDER BY ${far(`sample(1, ${table.dimensions + 1})`)} LIMIT 10000`,
      () => `SELECT 1 FROM items WHERE ${where()} ORDER BY ${far(twice(`sample(1, ${table.dimensions})`))} LIMIT 3`,
      () => `SELECT 1 FROM items WHERE ${keyed} AND ${distance} < ${twice('1')} ORDER BY ${distance} LIMIT 3`,
    ])()
  }
}
