import { appendFileSync } from 'node:fs'
import { LoadError, type LoadProgress, loadFile, loadRows } from 'kysely-acorn'
import { describe, expect, test } from 'vitest'
import { waitFor } from '../harness/index.js'
import { lines, useLoader } from './loader.js'

const { db, load, refusal, rowsOf, write } = useLoader()
const MANY = `id,embedding\n${lines(40_000, (n) => `${n},"[${n},0.123456789,0.123456789,0.123456789]"`)}`
const exists = async (table: string) => (await db.value('SELECT to_regclass($1)', [table])) !== null

describe('an existing table', () => {
  test('takes columns by name, in its own types, and fills the rest with defaults', async () => {
    await db.query(`CREATE SCHEMA "Shop"; CREATE TYPE mood AS ENUM ('glad'); CREATE DOMAIN code AS varchar(5);
      CREATE TABLE "Shop"."My items" (n serial, "unitPrice" numeric(6,2), mood mood, zip code, sizes int2[], v real[])`)
    await loadFile(db.pool, write('a.csv', 'V,Zip,Unit Price,mood,sizes\n[1. 2.],00501,"1,280.5",glad,"[1, null]"'), {
      table: 'Shop.My items',
    })
    expect(await rowsOf('"Shop"."My items"')).toEqual([
      { n: 1, unitPrice: 1280.5, mood: 'glad', zip: '00501', sizes: [1, null], v: [1, 2] },
    ])
  })

  test('takes types that only the server can read', async () => {
    await db.query('CREATE TABLE odd (span interval, address inet, note text, v real[])')
    const { rows } = await load('a.csv', '90 minutes,10.0.0.1,"a\\b\tc\nd","[0.5,2]"', { table: 'odd', header: false })
    expect(rows).toEqual([{ span: '01:30:00', address: '10.0.0.1', note: 'a\\b\tc\nd', v: [0.5, 2] }])
    expect(await refusal('a.csv', 'span,note\n1 day,a\n\nsoon,b', { table: 'odd' })).toMatch(
      /^line 4, column "span": .*interval/,
    )
  })

  test("reads a time without a zone in the session's", async () => {
    const client = await db.connect()
    await client.query("SET TimeZone = 'Asia/Tokyo'; CREATE TABLE times (at timestamptz)")
    await loadFile(client, write('a.csv', 'at\n2024-01-01 09:00\n2024-01-01T01:00:00+01:00'), { table: 'times' })
    expect(await db.value("SELECT count(*)::int FROM times WHERE at = '2024-01-01Z'")).toBe(2)
  })

  test('is left as it was, even with truncate, and the line is named', async () => {
    await db.query(
      "CREATE TABLE kept (id int PRIMARY KEY CHECK (id > 0), embedding real[] NOT NULL); INSERT INTO kept VALUES (70000, '{1,2,3,4}')",
    )
    const options = { table: 'kept', truncate: true }
    expect(await refusal('a.csv', `${MANY}\n7,"[1,2,3,4]"`, options)).toMatch(
      /^line 40003: duplicate key.*\(id\)=\(7\)/,
    )
    expect(await refusal('a.csv', MANY.replace('\n5,', '\n-5,'), options)).toMatch(/^line 6: .*check constraint/)
    expect(await refusal('a.csv', `${MANY}50000,`, options)).toMatch(/^line 40002, column "embedding": .*null/)
    expect(await refusal('a.csv', `${MANY}1.5,"[1,2,3,4]"`, options)).toMatch(
      /^line 40002, column "id": .*whole number/,
    )
    expect(await refusal('a.csv', 'id,embedding\n1,"[1,2]"', { table: 'kept' })).toMatch(/^line 2, .*have 4/)
    expect(await refusal('a.csv', 'id,colour\n1,red', options)).toMatch(/no column "colour".*--ignore/)
    expect((await load('a.csv', 'id,embedding\n1,"[1,2]"', options)).rows).toEqual([{ id: 1, embedding: [1, 2] }])
  })
})

describe('a load', () => {
  test('reports progress to the end of the file, and gathers statistics', async () => {
    const seen: LoadProgress[] = []
    await loadFile(db.pool, write('a.csv', MANY), { table: 'counted', onProgress: (progress) => seen.push(progress) })
    expect(seen.length).toBeGreaterThan(2)
    expect(seen.at(-1)).toEqual({ phase: 'loading', rows: 40_000, bytes: MANY.length, totalBytes: MANY.length })
    const statistics = await db.rows(
      `SELECT attname, cardinality(histogram_bounds::text::text[]) AS bounds FROM pg_stats WHERE tablename = 'counted' ORDER BY 1`,
    )
    expect(statistics).toMatchObject([{ attname: 'embedding' }, { attname: 'id', bounds: 101 }])
    expect(await db.value("SELECT n_mod_since_analyze::int FROM pg_stat_user_tables WHERE relname = 'counted'")).toBe(0)
  })

  test('joins an open transaction, which a failure does not end', async () => {
    const client = await db.connect()
    await client.query('BEGIN')
    await loadRows(client, [{ id: 1 }], { table: 'joined', primaryKey: 'id' })
    await expect(loadRows(client, [{ id: 2 }, { id: 1 }], { table: 'joined' })).rejects.toMatchObject({ line: 2 })
    expect((await client.query('SELECT id FROM joined')).rows).toEqual([{ id: 1 }])
    await client.query('ROLLBACK')
    expect(await exists('joined')).toBe(false)
  })

  test('is undone by a signal', async () => {
    const stop = new AbortController()
    const onProgress = ({ rows }: LoadProgress) => rows > 10_000 && stop.abort(new Error('enough'))
    await expect(
      loadFile(db.pool, write('a.csv', MANY), { table: 'stopped', signal: stop.signal, onProgress }),
    ).rejects.toThrow('enough')
    expect(await exists('stopped')).toBe(false)
  })

  test('is undone if the file changes meanwhile', async () => {
    const path = write('a.csv', MANY)
    await expect(
      loadFile(db.pool, path, { table: 'moving', onProgress: () => appendFileSync(path, '\n') }),
    ).rejects.toThrow('changed')
    expect(await exists('moving')).toBe(false)
  })

  test('fails, and does not hang, when its connection is ended', async () => {
    const copying = 'FROM pg_stat_activity WHERE datname = current_database() AND query LIKE \'COPY "cut"%\''
    async function* rows() {
      for (let id = 0; id < 200_000; id++) {
        if (id === 50_000) {
          await db.query(`SELECT pg_terminate_backend(pid) ${copying}`)
          await waitFor('the backend to end', async () => (await db.rows(`SELECT ${copying}`)).length === 0)
        }
        yield { id }
      }
    }
    await expect(loadRows(db.pool, rows(), { table: 'cut' })).rejects.toThrow(/terminat/i)
    expect(await exists('cut')).toBe(false)
    expect((await loadRows(db.pool, [{ id: 1 }], { table: 'cut' })).rows).toBe(1)
  })

  test.each([
    [{ types: { id: 'int); DROP TABLE kept; --' } }, /not a PostgreSQL type/],
    [{ types: { id: 'integre' } }, /not a PostgreSQL type/],
    [{ types: { di: 'bigint' } }, /names "di"/],
    [{ primaryKey: 'key' }, /names "key"/],
    [{ vectorType: 'vector' }, /needs pgvector/],
    [{ delimiter: ',,' }, /one character/],
    [{ header: 9 }, /^line 9: /],
  ] as const)('refuses the option %j', async (options, message) => {
    expect(await refusal('a.csv', 'id,embedding\n1,"[1,2]"', options)).toMatch(message)
  })
})

describe('loadRows', () => {
  test('infers types from values, and keeps strings as text', async () => {
    const row = {
      id: 2n ** 60n,
      zip: '12345',
      at: new Date(0),
      tags: ['a'],
      extra: { a: 1 },
      bytes: Buffer.of(1),
      embedding: new Float32Array([0.5, 1]),
    }
    const { columns } = await loadRows(db.pool, [row], { table: 'typed' })
    expect(columns.map(({ type }) => type)).toEqual([
      'bigint',
      'text',
      'timestamp with time zone',
      'text[]',
      'jsonb',
      'bytea',
      'real[]',
    ])
    const same =
      "id = 1::int8 << 60 AND zip = '12345' AND at = 'epoch' AND tags = '{a}' AND extra->>'a' = '1' AND bytes = '\\x01' AND embedding = '{0.5,1}'"
    expect(await db.value(`SELECT ${same} FROM typed`)).toBe(true)
  })

  test('widens the table as later rows need, and copies an array that is used again', async () => {
    function* rows() {
      const embedding = new Float32Array(2)
      for (let id = 0; id < 3000; id++)
        yield { id, n: id < 2500 ? id : id + 0.5, embedding: embedding.fill(id), ...(id === 2999 && { late: 'x' }) }
    }
    await loadRows(db.pool, rows(), { table: 'widened' })
    const totals =
      'count(*)::int AS rows, sum(n - id) AS halves, count(late)::int AS late, bool_and(embedding[2] = id) AS own'
    expect(await db.rows(`SELECT ${totals} FROM widened`)).toEqual([{ rows: 3000, halves: 250, late: 1, own: true }])
  })

  test("passes on the iterable's own error, and stores nothing", async () => {
    const failure = new RangeError('no more')
    async function* rows() {
      for (let id = 0; id < 30_000; id++) yield { id }
      throw failure
    }
    await expect(loadRows(db.pool, rows(), { table: 'broken' })).rejects.toBe(failure)
    await expect(loadRows(db.pool, [[1, 2]], { table: 'broken' })).rejects.toBeInstanceOf(LoadError)
    expect(await exists('broken')).toBe(false)
  })
})
