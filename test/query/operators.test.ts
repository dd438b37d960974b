import { beforeAll, describe, expect, it } from 'vitest'
import { hasPgvector } from '../harness/index.js'
import { createSamples } from './items.js'
import { withSettings } from './session.js'
import { metrics, operators, useVectorDatabase } from './spaces.js'

const db = useVectorDatabase()

beforeAll(async () => {
  await createSamples(db)
  // The lengths straddle the width of every kernel.
  await db.query(`
    CREATE TABLE pairs AS SELECT sample(n, n) AS a, sample(n + 50000, n) AS b
    FROM unnest(ARRAY(SELECT generate_series(1, 70)) || '{127,128,129,1536,16000}') n`)
})

const definitions = {
  l2: 'sqrt(sum((x - y) ^ 2))',
  ip: '-sum(x * y)',
  cosine: '1 - sum(x * y) / sqrt(sum(x * x) * sum(y * y))',
  l1: 'sum(abs(x - y))',
}

describe.each(metrics)('%s', (metric) => {
  const operator = operators[metric]
  const worstError = (reference: string) =>
    db.value<number>(`SELECT max(abs((a ${operator} b) - (${reference})) / (1 + abs(a ${operator} b))) FROM pairs`)

  it('is its definition', async () => {
    const reference = `SELECT ${definitions[metric]} FROM unnest(a::float8[], b::float8[]) u (x, y)`
    expect(await worstError(reference)).toBeLessThan(1e-12)
  })

  it('is a strict, symmetric double', async () => {
    const sql = `SELECT DISTINCT pg_typeof(a ${operator} b)::text AS type, a ${operator} b = b ${operator} a AS symmetric,
                   a ${operator} NULL AS unknown FROM pairs`
    expect(await db.rows(sql)).toEqual([{ type: 'double precision', symmetric: true, unknown: null }])
  })

  it('has the same bits with every set of vector instructions', async () => {
    const run = (simd: string) =>
      withSettings(db, { 'acorn.simd': simd }, () => db.rows(`SELECT a ${operator} b FROM pairs`))
    for (const simd of ['avx512', 'avx2', 'neon']) expect(await run(simd)).toEqual(await run('portable'))
  })

  if (hasPgvector) {
    // pgvector sums in single precision.
    it("is pgvector's value", async () => {
      expect(await worstError(`a::vector ${operator} b::vector`)).toBeLessThan(1e-5)
    })

    it.each([
      ['{0,0}', '{1,2}'],
      ['{0,0}', '{0,0}'],
      ['{3,4}', '{3,4}'],
      ['{3,4}', '{-6,-8}'],
      ['{1,0}', '{0,1}'],
    ])("is exactly pgvector's value for %s and %s", async (a, b) => {
      const sql = `SELECT ($1::real[] ${operator} $2::real[])::text AS ours, ($1::vector ${operator} $2::vector)::text AS theirs`
      const [row] = await db.rows(sql, [a, b])
      expect(row!.ours).toBe(row!.theirs)
    })
  }
})

it('keeps the cosine distance between 0 and 2', async () => {
  const sql = `SELECT min(a <=> a) AS least, max(a <=> ARRAY(SELECT -3 * unnest(a))::real[]) AS greatest FROM pairs`
  expect(await db.rows(sql)).toEqual([{ least: 0, greatest: 2 }])
})

it('takes arrays of other numbers as the query', async () => {
  for (const array of ['ARRAY[3, 4]', 'ARRAY[3.0, 4.0]', 'ARRAY[3, 4]::bigint[]', `'{3,4}'`]) {
    expect(await db.value(`SELECT '{0,0}'::real[] <-> ${array}`), array).toBe(5)
  }
})

it('has valid operator classes', async () => {
  const sql = `SELECT bool_and(amvalidate(class.oid)) AS valid, count(*)::int
               FROM pg_opclass class JOIN pg_am am ON am.oid = opcmethod WHERE amname = 'acorn'`
  expect(await db.rows(sql)).toEqual([{ valid: true, count: hasPgvector ? 13 : 5 }])
})
