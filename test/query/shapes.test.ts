import { beforeAll, describe, expect, it } from 'vitest'
import { createItems, queryVector, search } from './items.js'
import { checkRows, checkSearch, type Expectation, type Row, withoutIndex } from './oracle.js'
import { explain, scanOf } from './plan.js'
import { type Shape, shapes, shapeTables, unserved } from './shapes.js'
import { inSpace, operators, someSpaces, spaces, useVectorDatabase } from './spaces.js'
import { groups, ranks, unions } from './stage-shapes.js'

const db = useVectorDatabase()

describe.each(spaces)('$name', (space) => {
  let vector: string
  let bounds: Record<string, string>

  beforeAll(async () => {
    await createItems(db, { space })
    await db.query(inSpace(space, shapeTables))
    vector = await queryVector(db, space)
    const nearest = await withoutIndex(db, search('true', 300, space), [vector])
    bounds = { NEAR: `(${nearest[4]!.distance})::float8`, FAR: `(${nearest[299]!.distance})::float8` }
  })

  const fill = (sql: string) => inSpace(space, sql).replace(/\b(NEAR|FAR)\b/g, (name) => bounds[name]!)
  const check = ([, sql, own]: Shape, expectation?: Expectation) => {
    const among = own?.among && fill(own.among)
    return checkSearch(db, fill(sql), { params: sql.includes('$1') ? [vector] : [], ...own, among, ...expectation })
  }
  const named = (list: Shape[]) => list.map((shape) => [shape[0], shape] as const)

  // What is planned and run above the index is the same code for every space, so four of them take every shape.
  const isThorough = someSpaces.some(({ name }) => name === space.name)
  const kinds = isThorough ? Object.keys(shapes) : ['the vector', 'the ordering', 'a threshold']

  describe.each(kinds)('%s', (kind) => {
    it.each(named(shapes[kind]!))('%s', async (_, shape) => {
      await check(shape)
      if (!isThorough) return
      await check(shape, { settings: { 'acorn.strategy': 'prefilter' } })
      if (space.metric !== 'l2') return
      await check(shape, { settings: { 'acorn.strategy': 'graph' } })
      await check(shape, { settings: { 'acorn.strategy': 'sweep', plan_cache_mode: 'force_generic_plan' } })
      await check(shape, { settings: { 'acorn.enable_scan': 'off' }, access: 'any', late: true })
    })
  })

  if (isThorough) {
    it.each(named(unserved))('leaves the index alone for %s', async (_, shape) => {
      const settings = { enable_seqscan: 'off', 'acorn.strategy': 'graph' }
      await check(shape, { settings, access: 'none', exact: true })
    })
  }

  if (isThorough) {
    it.each(named([...groups, ...ranks, ...unions]))('stops early for %s', async (_, shape) => {
      const { scans } = await explain(db, fill(shape[1]), shape[1].includes('$1') ? [vector] : [])
      expect(scans.length).toBeGreaterThan(0)
      for (const scan of scans) expect(scan['Heap Fetches']).toBeLessThan(300)
    })
  }

  it('leaves the index alone for the other distances', async () => {
    for (const operator of Object.values(operators).filter((other) => other !== space.operator)) {
      await check(['', search('true', 10, { ...space, operator })], { access: 'none', exact: true })
    }
  })

  it('stops at a threshold', async () => {
    for (const clause of ['embedding <~> $1 <= NEAR', '1 - (embedding <~> $1) >= 1 - NEAR']) {
      const scan = await scanOf(db, fill(search(clause, 100, space)), [vector])
      expect(scan['Heap Fetches'], clause).toBeLessThan(100)
    }
  })

  it('gives a plain Index Scan when AcornScan is off', async () => {
    const settings = { 'acorn.enable_scan': 'off' }
    for (const where of ['true', 'tenant < 6']) {
      await check(['', search(where, 10, space)], { settings, access: 'Index Scan' })
    }
  })

  it.each([
    ['an SQL function that is inlined', 'LANGUAGE sql STABLE AS $$ SEARCH $$'],
    ['an SQL function with settings', 'LANGUAGE sql SECURITY DEFINER SET search_path = public AS $$ SEARCH $$'],
    ['PL/pgSQL', 'LANGUAGE plpgsql AS $$ #variable_conflict use_column\nBEGIN RETURN QUERY SEARCH; END $$'],
    [
      'a loop',
      'LANGUAGE plpgsql AS $$ #variable_conflict use_column\nBEGIN FOR id, distance IN SEARCH LOOP RETURN NEXT; END LOOP; END $$',
    ],
    ['dynamic SQL', `LANGUAGE plpgsql AS $$ BEGIN RETURN QUERY EXECUTE 'SEARCH' USING $1, $2, $3, $4; END $$`],
  ])('searches from %s', async (_, body) => {
    const sql = `SELECT id, 1 - (embedding <~> $1) AS distance FROM items
                 WHERE metadata @> $2 AND 1 - (embedding <~> $1) > $3 ORDER BY embedding <~> $1 LIMIT least($4, 200)`
    const signature = 'match_items(VECTOR, jsonb, float8, int) RETURNS TABLE (id int, distance float8)'
    await db.query(fill(`CREATE OR REPLACE FUNCTION ${signature} ${body.replace('SEARCH', () => sql)}`))
    const params = [vector, { source: 's3' }, await db.value(fill('SELECT 1 - FAR')), 10]
    const scans = async () => Number(await db.value(`SELECT pg_stat_get_xact_numscans('items_acorn'::regclass)`))
    await db.query('BEGIN')
    const before = await scans()
    const results = []
    // PL/pgSQL may turn to a generic plan on the sixth call.
    for (let call = 0; call < 7; call++)
      results.push(await db.query<Row>('SELECT * FROM match_items($1, $2, $3, $4)', params))
    const searches = (await scans()) - before
    await db.query('COMMIT')
    for (const call of [0, 6]) await checkRows(db, fill(sql), results[call]!.rows, { params })
    expect(searches).toBe(7)
  })
})
