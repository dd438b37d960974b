import { CamelCasePlugin, type Generated, sql } from 'kysely'
import { jsonArrayFrom, jsonBuildObject, jsonObjectFrom } from 'kysely/helpers/postgres'
import { castVector, explainSearch, toVector, type Vector } from 'kysely-acorn'
import { beforeAll, describe, expect, test } from 'vitest'
import { useDatabase } from '../harness/index.js'
import { kysely } from './items.js'

interface Tables {
  // Text that looks like a vector, under a name that a vector column has too.
  documents: { id: number; embedding: string; extra: { embedding: string } }
  chunks: { id: Generated<number>; documentId: number; embedding: Vector; halfVector: Vector | null; plain: Vector }
  counts: { id: number; bigs: number[] }
}

const database = useDatabase({ extensions: ['acorn_vector'] })
const db = () => kysely<Tables>(database, { acorn: {}, plugins: [new CamelCasePlugin()] })
const [A, B] = [
  [0.1, 2],
  [-3, 1e-7],
]

beforeAll(async () => {
  await database.query(`
    CREATE TABLE documents AS SELECT 1 AS id, '[7,8]' AS embedding, '{"embedding": "[5,6]"}'::jsonb AS extra;
    CREATE TABLE chunks (id serial, document_id int, embedding vector(2), half_vector halfvec(2), plain real[]);
    CREATE TABLE counts AS SELECT n AS id, ARRAY[16777216 + n, 0]::int8[] AS bigs FROM generate_series(0, 1) n`)
  await db()
    .insertInto('chunks')
    .values(
      [A, B].map((vector) => ({
        documentId: 1,
        embedding: vector,
        halfVector: vector === A ? A : null,
        plain: vector,
      })),
    )
    .execute()
})

describe('inside JSON', () => {
  const half = [expect.closeTo(0.1, 3), 2]

  test('vectors are parsed by their column, and text stays text', async () => {
    const row = await db()
      .selectFrom('documents as d')
      .selectAll()
      .select((eb) => {
        const own = eb.selectFrom('chunks').whereRef('documentId', '=', 'd.id').orderBy('chunks.id')
        return [
          jsonArrayFrom(own.selectAll()).as('all'),
          jsonObjectFrom(own.select(['embedding as renamed', 'd.embedding', 'd.extra']).limit(1)).as('first'),
          jsonArrayFrom(
            own
              .limit(1)
              .select((inner) => [
                jsonBuildObject({ vector: inner.ref('chunks.embedding'), text: inner.ref('d.embedding') }).as('pair'),
                castVector(inner.ref('plain'), 'halfvec', 2).as('cast'),
                sql<string>`${inner.ref('chunks.embedding')}::text`.as('printed'),
              ]),
          ).as('nested'),
        ]
      })
      .executeTakeFirstOrThrow()
    expect(row).toEqual({
      id: 1,
      embedding: '[7,8]',
      extra: { embedding: '[5,6]' },
      all: [
        { id: 1, documentId: 1, embedding: A, halfVector: half, plain: A },
        { id: 2, documentId: 1, embedding: B, halfVector: null, plain: B },
      ],
      first: { renamed: A, embedding: '[7,8]', extra: { embedding: '[5,6]' } },
      nested: [{ pair: { vector: A, text: '[7,8]' }, cast: half, printed: '[0.1,2]' }],
    })
  })

  test('through CTEs, subqueries, aggregates and RETURNING', async () => {
    const aggregated = await db()
      .with('documents', (cte) => cte.selectFrom('chunks').select('embedding').where('id', '=', 1))
      .selectFrom((eb) => eb.selectFrom('documents').selectAll().as('sub'))
      .select((eb) => [eb.fn.jsonAgg('sub').as('rows'), eb.fn.jsonAgg(eb.ref('embedding')).as('vectors')])
      .execute()
    expect(aggregated).toEqual([{ rows: [{ embedding: A }], vectors: [A] }])
    const returned = await db()
      .updateTable('chunks')
      .set({ documentId: 1 })
      .where('id', '=', 2)
      .returning((eb) => jsonBuildObject({ embedding: eb.ref('embedding') }).as('changed'))
      .execute()
    expect(returned).toEqual([{ changed: { embedding: B } }])
  })
})

describe('a comparison', () => {
  const ids = async (...where: [column: any, operator: any, value: unknown]) =>
    (
      await db()
        .selectFrom('chunks as c')
        .select('id')
        .where(...where)
        .orderBy('id')
        .execute()
    ).map(({ id }) => id)

  test.each(['embedding', 'c.halfVector', 'plain'])('with %s takes an array in any form', async (column) => {
    for (const vector of [A, Float32Array.from(A), toVector(A)]) {
      expect(await ids(column, '=', vector)).toEqual([1])
      expect(await ids(column, 'is distinct from', vector)).toEqual([2])
      expect(await ids(column, 'in', [[9, 9], vector])).toEqual([1])
    }
    expect(await ids(column, '=', [0.1, 2, 3])).toEqual([])
  })

  test('works on a cast, in a delete and under EXPLAIN', async () => {
    expect(await ids(castVector(sql.ref<number[]>('plain'), 'halfvec', 2), '=', A)).toEqual([1])
    const { plan } = await explainSearch(db(), db().deleteFrom('chunks').where('embedding', '=', B))
    expect(plan.Plans).toMatchObject([{ 'Actual Rows': 1 }])
  })

  test('with an array of another type loses no digit, and a list stays a list', async () => {
    expect(
      await db()
        .selectFrom('counts')
        .select('id')
        .where('bigs', '=', [16_777_217, 0] as never)
        .execute(),
    ).toEqual([{ id: 1 }])
    expect(await ids('id', 'in', [2, 3])).toEqual([2])
  })
})
