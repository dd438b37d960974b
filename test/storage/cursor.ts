import { expect } from 'vitest'
import { type Database, waitFor } from '../harness/index.js'
import {
  byId,
  indexInfo,
  itemRows,
  PREFER_INDEX,
  queryVector,
  type Search,
  STRATEGIES,
  searchExactly,
  searchSql,
} from './items.js'

/**
 * Opens cursors on `reader` over a table of 3,000 items, lets `writer` hand the nodes and the heap pointers of
 * deleted rows to new ones, then drains the cursors. `catchUp` makes the writer's changes reach the reader.
 */
export async function expectCursorsToOutliveReuse(
  writer: Database,
  reader: Database,
  table: string,
  catchUp: () => Promise<void> = async () => {},
): Promise<void> {
  const index = `${table}_idx`
  await writer.query(`DELETE FROM ${table} WHERE id % 3 > 0`)
  // Pruning proves that the rows are dead to everyone, before the cursors hold the horizon back.
  await waitFor('the rows to be pruned', async () => {
    await writer.query(`CREATE EXTENSION IF NOT EXISTS pageinspect`)
    await writer.query(`VACUUM (INDEX_CLEANUP OFF) ${table}`)
    return writer.value(`SELECT bool_or(lp_flags = 3) FROM heap_page_items(get_raw_page('${table}', 0))`)
  })
  await catchUp()

  const session = await reader.connect()
  await session.query('BEGIN ISOLATION LEVEL REPEATABLE READ')
  const cursors = []
  for (const [n, strategy] of [...STRATEGIES, 'auto'].entries()) {
    const search: Search = {
      table,
      distance: `embedding <-> ${queryVector(n)}`,
      where: "label < 6 AND name > 'name 2'",
    }
    const exact = await searchExactly(session, search)
    const sql = searchSql(search).replace(/LIMIT \d+$/, '')
    await session.query(`${PREFER_INDEX}; SET cursor_tuple_fraction = 0.001; SET acorn.strategy = ${strategy}`)
    await session.query(`SET acorn.enable_scan = ${strategy !== 'auto'}; DECLARE c${n} NO SCROLL CURSOR FOR ${sql}`)
    expect(JSON.stringify((await session.query(`EXPLAIN DECLARE c CURSOR FOR ${sql}`)).rows)).toContain(index)
    cursors.push({ n, exact, first: (await session.query(`FETCH 5 FROM c${n}`)).rows })
    await session.query('RESET ALL')
  }

  await writer.query(`VACUUM (INDEX_CLEANUP ON, TRUNCATE OFF) ${table}`)
  const freed = (await indexInfo(writer, index)).free_nodes
  await writer.query(`INSERT INTO ${table} ${itemRows(10_001, 11_500)}`)
  expect(freed).toBeGreaterThan(1900)
  expect((await indexInfo(writer, index)).free_nodes).toBeLessThan(freed - 1000)
  await catchUp()

  for (const { n, exact, first } of cursors) {
    expect(byId([...first, ...(await session.query(`FETCH ALL FROM c${n}`)).rows])).toEqual(byId(exact))
  }
  await session.end()
}
