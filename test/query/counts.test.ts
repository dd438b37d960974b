import { beforeAll, describe, expect, it } from 'vitest'
import { createItems, itemRows, queryVector, ROWS, scoreColumns, search } from './items.js'
import { checkRows, checkSearch, type Expectation, type Row, withoutIndex } from './oracle.js'
import { rolledBack, strategies, withSettings } from './session.js'
import { inSpace, type Space, someSpaces, useVectorDatabase } from './spaces.js'

const db = useVectorDatabase()

/** Checks a search under each strategy and as a plain Index Scan. Returns the number of rows. */
async function checkEveryWay(space: Space, sql: string, expectation: Expectation = {}): Promise<number> {
  const base = { params: [await queryVector(db, space)], ...expectation }
  for (const strategy of strategies) {
    const access = strategy === 'auto' ? 'any' : 'AcornScan'
    await checkSearch(db, inSpace(space, sql), { access, settings: { 'acorn.strategy': strategy }, ...base })
  }
  const settings = { 'acorn.enable_scan': 'off', enable_sort: 'off' }
  return (await checkSearch(db, inSpace(space, sql), { ...base, settings, access: 'any', late: true })).rows.length
}

describe.each(someSpaces)('$name', (space) => {
  const turn = someSpaces.indexOf(space)

  describe('a table at rest', () => {
    let params: string[]
    beforeAll(async () => {
      await createItems(db, { space })
      params = [await queryVector(db, space)]
    })

    // Over the four spaces, each filter and limit meets each strategy.
    it.each([0, 1, 5, 10, 100, 1000, 5000, ROWS])('fills the LIMIT when %i rows match', async (matches) => {
      let round = turn
      for (const column of scoreColumns) {
        for (const limit of [1, 10, 1000, 2 * ROWS]) {
          const strategy = strategies[round++ % strategies.length]!
          if (limit > ROWS && matches > 1000 && column !== scoreColumns[turn % 3]) continue
          const { rows } = await checkSearch(db, search(`${column} < ${matches}`, limit, space), {
            params,
            settings: { 'acorn.strategy': strategy },
            access: strategy === 'auto' ? 'any' : 'AcornScan',
            leastRecall: limit === 1 ? 0 : 0.7,
          })
          expect(rows).toHaveLength(Math.min(matches, limit))
        }
      }
    })

    it('fills the LIMIT with the narrowest beam', async () => {
      for (const strategy of ['graph', 'sweep']) {
        for (const seeding of ['cells', 'descent']) {
          const settings = { 'acorn.strategy': strategy, 'acorn.seeding': seeding, 'acorn.ef_search': 1 }
          await checkSearch(db, search('score < 120', 100, space), { params, settings, leastRecall: 0 })
        }
      }
    })

    it('takes LIMIT and OFFSET from parameters', async () => {
      const sql = `${search('tenant = 3', '$2::bigint', space)} OFFSET $3::bigint`
      for (const mode of ['force_custom_plan', 'force_generic_plan']) {
        for (const bounds of [
          [1, 0],
          [25, 50],
          [0, 0],
          [null, null],
          [5000, 800],
          [2n ** 62n, 2n ** 62n - 1n],
        ]) {
          const settings = { plan_cache_mode: mode, 'acorn.strategy': 'graph' }
          await checkSearch(db, sql, { params: [...params, ...bounds], settings, leastRecall: 0 })
        }
      }
    })

    it.each(['tenant = 3', 'heap_score < 40', 'true'])('drains a cursor where %s', async (where) => {
      const sql = search(where, 'ALL', space)
      const rows: Row[] = []
      await rolledBack(db, async () => {
        await db.query('SET LOCAL acorn.strategy = graph')
        await db.query(`DECLARE found NO SCROLL CURSOR FOR ${sql}`, params)
        for (let size = 1; ; size *= 3) {
          const batch = await db.rows<Row>(`FETCH ${size} FROM found`)
          rows.push(...batch)
          if (batch.length < size) break
        }
        expect(await db.rows('FETCH 1 FROM found')).toEqual([])
      })
      await checkRows(db, sql, rows, { params, exact: true })
    })

    it('pages by a keyset on the distance', async () => {
      const page = inSpace(
        space,
        `SELECT id, embedding <~> $1 AS distance FROM items WHERE score < 400 AND (embedding <~> $1, id) > ($2, $3)
         ORDER BY distance, id LIMIT 50`,
      )
      const seen: number[] = []
      for (let last: Row | undefined = { id: 0, distance: -Infinity }; last; ) {
        const expectation: Expectation = { params: [...params, last.distance, last.id], tieBroken: true }
        const { rows } = await checkSearch(db, page, expectation)
        seen.push(...rows.map((row) => row.id))
        last = rows.at(-1)
      }
      expect(new Set(seen).size).toBe(seen.length)
      expect(seen.length).toBeGreaterThanOrEqual(0.95 * 400)
    })

    it('finds matches that all lie far from the query', async () => {
      const sql = 'SELECT cluster FROM items GROUP BY 1 ORDER BY min(embedding <~> $1) DESC LIMIT 1'
      const farthest = await db.value(inSpace(space, sql), params)
      for (const clause of [`cluster = ${farthest}`, `cluster + 0 = ${farthest}`]) {
        expect(await checkEveryWay(space, search(clause, 20, space))).toBe(20)
      }
    })
  })

  it('finds what is left after deletes, and what comes after', async () => {
    await createItems(db, { space, rows: 4000 })
    const checkAll = async (count: number) => {
      await checkEveryWay(space, search('tenant < 6', 10, space))
      expect(await checkEveryWay(space, search('true', 1000, space))).toBe(count)
    }
    await db.query('DELETE FROM items WHERE id % 10 > 0')
    await checkAll(400)
    await db.query('VACUUM items')
    await checkAll(400)
    await db.query('DELETE FROM items')
    await checkAll(0)
    await db.query(`INSERT INTO items ${itemRows(5001, 5300)}`)
    await checkAll(300)
    await db.query('DELETE FROM items')
    await db.query('VACUUM items')
    await checkAll(0)
    await db.query(`INSERT INTO items ${itemRows(6001, 6600)}`)
    await checkAll(600)
  })

  it('searches an index that was made on an empty table, at each size', async () => {
    await createItems(db, { space, rows: 0 })
    let rows = 0
    for (const size of [0, 1, 2, 40, 257, 1500]) {
      await db.query(`INSERT INTO items ${itemRows(rows + 1, size)}`)
      rows = size
      expect(await checkEveryWay(space, search('true', 300, space))).toBe(Math.min(size, 300))
    }
  })

  describe.each(['built', 'inserted'])('identical vectors, %s', (how) => {
    beforeAll(async () => {
      await createItems(db, { space, rows: 3000 })
      await db.query('UPDATE items SET embedding = sample(1000000) WHERE id > 1000')
      if (how === 'built') await db.query('VACUUM FULL items')
    })

    it('returns all that are asked for', async () => {
      expect(await checkEveryWay(space, search('true', 2100, space))).toBe(2100)
      await checkEveryWay(space, search('tenant = 3', 10, space))
    })

    it('does not lose the other rows among them', async () => {
      await checkEveryWay(space, search('id <= 1000', 10, space))
      await checkEveryWay(space, search('true', 10, space), { params: [await queryVector(db, space, 1)] })
    })

    it('returns every tie', async () => {
      const select = 'SELECT id, embedding <~> $1 AS distance FROM items WHERE id > 900 AND score < 5000'
      const ties = await checkEveryWay(space, `${select} ORDER BY distance FETCH FIRST 30 ROWS WITH TIES`)
      expect(ties).toBeGreaterThan(900)
      await checkEveryWay(space, `${select} ORDER BY distance, id DESC LIMIT 30`, { tieBroken: true })
    })
  })

  describe('NULL and zero vectors', () => {
    const zero = `array_fill(0, '{16}')::real[]`
    beforeAll(async () => {
      await createItems(db, { space, rows: 1000 })
      const spoil = (remainder: number) => `
        UPDATE items SET embedding = NULL WHERE id % 100 = ${remainder};
        UPDATE items SET embedding = ${zero} WHERE id % 100 = ${remainder + 1}`
      await db.query(`${spoil(10)}; REINDEX INDEX items_acorn; ${spoil(20)}`)
    })

    it.each([
      ['embedding <~> $1', ''],
      ['embedding <~> $1', 'NULLS FIRST'],
      ['1 - (embedding <~> $1)', 'DESC'],
      ['1 - (embedding <~> $1)', 'DESC NULLS LAST'],
    ])('sort as SQL has them under %s %s', async (key, direction) => {
      for (const [where, limit] of [
        ['true', 30],
        ['tenant < 6', 2000],
        [`1 - (embedding <~> $1) > 0.9`, 50],
      ]) {
        const sql = `SELECT id, ${key} AS distance FROM items WHERE ${where} ORDER BY 2 ${direction}`
        await checkEveryWay(space, `${sql} LIMIT ${limit}`)
      }
    })

    it('can be the only matches', async () => {
      expect(await checkEveryWay(space, search('embedding IS NULL', 100, space))).toBe(20)
      expect(await checkEveryWay(space, search('id % 100 IN (11, 20)', 100, space))).toBe(20)
    })

    it('can be the query', async () => {
      for (const vector of [zero, 'NULL']) {
        const sql = `SELECT id, embedding <~> (SELECT ${vector}::VECTOR) AS distance FROM items WHERE tenant < 6`
        await checkEveryWay(space, `${sql} ORDER BY distance LIMIT 10`, { params: [] })
        await checkEveryWay(space, `${sql} ORDER BY distance, id LIMIT 2000`, { params: [], tieBroken: true })
      }
      const generic = { plan_cache_mode: 'force_generic_plan', 'acorn.strategy': 'graph' }
      const rows = await withSettings(db, generic, () => db.rows(search('true', 10, space), [null]))
      expect(rows.map((row) => row.distance)).toEqual(Array(10).fill(null))
      expect(await withoutIndex(db, search('true', 10, space), [null])).toHaveLength(10)
    })
  })
})
