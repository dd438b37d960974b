import type pg from 'pg'
import { afterEach, beforeAll, beforeEach, describe, expect, it } from 'vitest'
import { waitFor } from '../harness/index.js'
import { createItems, itemRows, queryVector, search } from './items.js'
import { checkRows, checkSearch, type Row, withoutIndex } from './oracle.js'
import { explain } from './plan.js'
import { ids } from './session.js'
import { someSpaces, useVectorDatabase } from './spaces.js'

const db = useVectorDatabase()

const ways = [
  ['acorn.strategy = graph', 'AcornScan'],
  ['acorn.strategy = sweep', 'AcornScan'],
  ['acorn.strategy = prefilter', 'AcornScan'],
  ['acorn.enable_scan = off', 'Index Scan'],
] as const

describe.each(ways.map(([setting, access], n) => ({ setting, access, space: someSpaces[n]! })))(
  '$setting on $space.name',
  ({ setting, access, space }) => {
    let params: string[]
    let clients: pg.Client[] = []
    let reader: pg.Client
    let writer: pg.Client
    let nearest: number[]
    const where = 'tenant < 6 AND heap_score >= 0 AND btree_score >= 0'
    const top = (limit: number) => search(where, limit, space)

    async function connect(): Promise<pg.Client> {
      const client = await db.connect()
      clients.push(client)
      await client.query(`SET ${setting}; SET enable_sort = off`)
      return client
    }

    /** Starts a statement that must wait for the writer's locks, commits the writer, and returns the rows. */
    async function behindWriter(sql: string): Promise<Row[]> {
      expect((await explain(reader, sql, params, false)).access).toBe(access)
      const [{ pid }] = (await reader.query('SELECT pg_backend_pid() AS pid')).rows
      const result = reader.query(sql, params)
      result.catch(() => {})
      await waitFor('a lock wait', () => db.value<boolean>(`SELECT pg_blocking_pids($1) <> '{}'`, [pid]))
      await writer.query('COMMIT')
      return (await result).rows
    }

    beforeAll(async () => {
      await createItems(db, { space, rows: 4000 })
      params = [await queryVector(db, space)]
    })
    beforeEach(async () => {
      ;[reader, writer] = [await connect(), await connect()]
      nearest = await ids(reader, top(10), params)
    })
    afterEach(async () => {
      await Promise.all(clients.map((client) => client.end()))
      clients = []
    })

    it.each(['UPDATE', 'NO KEY UPDATE', 'SHARE', 'KEY SHARE'])(
      'FOR %s locks only the rows that go out',
      async (mode) => {
        await reader.query('BEGIN')
        const locked = await ids(reader, `${top(10)} FOR ${mode}`, params)
        const busy = 'SELECT id FROM items EXCEPT SELECT id FROM (SELECT id FROM items FOR UPDATE SKIP LOCKED) s'
        expect(locked).toHaveLength(10)
        expect(new Set(await ids(writer, busy))).toEqual(new Set(locked))
        await expect(writer.query(`${top(10)} FOR UPDATE NOWAIT`, params)).rejects.toMatchObject({ code: '55P03' })
      },
    )

    it('SKIP LOCKED goes on past the locked rows', async () => {
      const locked = (await withoutIndex(db, top(500), params)).map((row) => row.id)
      await writer.query('BEGIN')
      await writer.query('SELECT FROM items WHERE id = ANY($1) FOR UPDATE', [locked])
      const sql = `${top(10)} FOR UPDATE SKIP LOCKED`
      expect((await explain(reader, sql, params)).access).toBe(access)
      const { rows } = await reader.query(sql, params)
      await checkRows(db, search(`${where} AND id <> ALL ($2)`, 10, space), rows, { params: [...params, locked] })
    })

    it('workers that share a queue take each row once', async () => {
      const claim = `UPDATE items SET title = 'done' WHERE id IN (
        SELECT id FROM (${search(`score < 600 AND title <> 'done'`, 7, space)} FOR UPDATE SKIP LOCKED) s) RETURNING id`
      const work = async (client: pg.Client) => {
        const taken: number[] = []
        for (let batch = await ids(client, claim, params); batch.length > 0; batch = await ids(client, claim, params)) {
          taken.push(...batch)
        }
        return taken
      }
      const taken = (await Promise.all([reader, writer, await connect()].map(work))).flat()
      expect(taken.sort((a, b) => a - b)).toEqual(await ids(db, 'SELECT id FROM items WHERE score < 600 ORDER BY id'))
    })

    it.each([
      'UPDATE items SET tenant = 7',
      'UPDATE items SET heap_score = -1',
      'UPDATE items SET btree_score = -1',
      'DELETE FROM items',
    ])('FOR UPDATE replaces the rows lost to: %s', async (change) => {
      await writer.query('BEGIN')
      await writer.query(`${change} WHERE id = ANY($1)`, [[nearest[0], nearest[4]]])
      await checkRows(db, top(10), await behindWriter(`${top(10)} FOR UPDATE`), { params })
    })

    it('FOR UPDATE returns the new version of a row that still matches', async () => {
      await writer.query('BEGIN')
      await writer.query(`UPDATE items SET title = 'changed', embedding = sample(77) WHERE id = $1`, [nearest[2]])
      const sql = top(10).replace('SELECT', 'SELECT title,')
      const rows = await behindWriter(`${sql} FOR UPDATE`)
      expect(rows.map((row) => row.id)).toEqual(nearest)
      const current = search(`id = ${nearest[2]}`, 1, space).replace('SELECT', 'SELECT title,')
      expect([rows[2]]).toEqual(await withoutIndex(db, current, params))
    })

    it('FOR UPDATE over a join rechecks the row that it has, when the other table changes', async () => {
      await db.query(
        'DROP TABLE IF EXISTS tenants; CREATE TABLE tenants AS SELECT generate_series(0, 11) AS tenant, 0 AS credit',
      )
      await writer.query('BEGIN; UPDATE tenants SET credit = 5')
      const sql = search(where, 10, space, 'items JOIN tenants USING (tenant)').replace('SELECT', 'SELECT credit,')
      await checkRows(db, sql, await behindWriter(`${sql} FOR UPDATE OF tenants`), { params })
    })

    it('UPDATE of a search adds to a concurrent update', async () => {
      await db.query('UPDATE items SET document = 0 WHERE id = ANY($1)', [nearest])
      await writer.query('BEGIN')
      await writer.query('UPDATE items SET document = document + 1 WHERE id = ANY($1)', [nearest.slice(0, 3)])
      const sql = `UPDATE items SET document = document + 10 WHERE id IN (SELECT id FROM (${top(10)}) s) RETURNING id`
      expect(await behindWriter(sql)).toHaveLength(10)
      expect(await db.value('SELECT sum(document)::int FROM items WHERE id = ANY($1)', [nearest])).toBe(103)
    })

    it('READ COMMITTED sees a row once it is committed', async () => {
      await writer.query('BEGIN')
      await writer.query('DELETE FROM items WHERE id = $1', [nearest[1]])
      await writer.query('INSERT INTO items SELECT -1, 0, 0, 0, 0, 0, 0, NULL, NULL, NULL, NULL, $1', params)
      await reader.query('BEGIN')
      expect(await ids(reader, top(10), params)).toEqual(nearest)
      await writer.query('COMMIT')
      const { rows } = await checkSearch(reader, top(200), { params, access, late: access === 'Index Scan' })
      expect(rows.map((row) => row.id)).toContain(-1)
    })

    it('REPEATABLE READ keeps its rows, in a cursor too, through writes and a vacuum', async () => {
      await reader.query('BEGIN ISOLATION LEVEL REPEATABLE READ')
      const before = await withoutIndex(reader, top(50), params)
      const all = search(where, 'ALL', space)
      await reader.query(`DECLARE found CURSOR FOR ${all}`, params)
      const { rows } = await reader.query('FETCH 5 FROM found')
      await writer.query('DELETE FROM items WHERE id = ANY($1)', [nearest])
      await writer.query(
        `UPDATE items SET tenant = 11 - tenant WHERE id % 9 = 0; INSERT INTO items ${itemRows(5001, 5400)}`,
      )
      await writer.query('VACUUM items')
      expect(await withoutIndex(reader, top(50), params)).toEqual(before)
      await checkSearch(reader, top(50), { params, access })
      rows.push(...(await reader.query('FETCH ALL FROM found')).rows)
      await checkRows(reader, all, rows, { params, exact: true })
      await expect(reader.query(`${top(10)} FOR UPDATE`, params)).rejects.toMatchObject({ code: '40001' })
    })

    describe('SERIALIZABLE', () => {
      /** Each transaction searches, then writes. Returns the SQLSTATEs of those that failed. */
      async function interleave(reads: string[], writes: string[], writeFirst = false): Promise<string[]> {
        const pair = [reader, writer]
        const failures: string[] = []
        const failed = new Set<pg.Client>()
        const step = async (statements: string[]) => {
          for (const [n, client] of pair.entries()) {
            if (failed.has(client)) continue
            await client.query(statements[n]!, statements[n]!.includes('$1') ? params : []).catch((error) => {
              failures.push(error.code)
              failed.add(client)
            })
          }
        }
        for (const sql of reads) expect((await explain(reader, sql, params, false)).access).toBe(access)
        await step(pair.map(() => 'BEGIN ISOLATION LEVEL SERIALIZABLE'))
        for (const statements of writeFirst ? [writes, reads] : [reads, writes]) await step(statements)
        await step(['COMMIT', 'COMMIT'])
        return failures
      }
      let lastId = 10_000
      const insert = (tenant: number, vector = '$1') =>
        `INSERT INTO items (id, tenant, embedding) VALUES (${++lastId}, ${tenant}, ${vector})`
      const ofTenant = (tenant: number) => search(`tenant = ${tenant}`, 3, space)

      it.each([false, true])(
        'detects two inserts that each search would have found (writes first: %s)',
        async (first) => {
          const tenant = first ? 20 : 30
          const failures = await interleave(
            [ofTenant(tenant), ofTenant(tenant + 1)],
            [insert(tenant + 1), insert(tenant)],
            first,
          )
          expect(failures).toEqual(['40001'])
        },
      )

      it('detects inserts of NULL vectors', async () => {
        expect(await interleave([ofTenant(40), ofTenant(41)], [insert(41, 'NULL'), insert(40, 'NULL')])).toEqual([
          '40001',
        ])
      })

      it('detects deletes of rows that the other found', async () => {
        const deletes = nearest.slice(0, 2).map((id) => `DELETE FROM items WHERE id = ${id}`)
        expect(await interleave([top(5), top(5)], deletes)).toEqual(['40001'])
      })

      it('detects HOT updates that make rejected rows match', async () => {
        const reads = [-7, -8].map((mark) => search(`heap_score = ${mark}`, 3, space))
        const writes = [-8, -7].map((mark, n) => `UPDATE items SET heap_score = ${mark} WHERE id = ${3000 + 500 * n}`)
        expect(await interleave(reads, writes)).toEqual(['40001'])
      })

      it('lets a reader and a writer both commit', async () => {
        expect(await interleave([top(5), top(5)], ['SELECT 1', insert(1)])).toEqual([])
      })
    })
  },
)
