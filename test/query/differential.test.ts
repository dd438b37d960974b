import { beforeAll, expect, it } from 'vitest'
import { below, sequence } from '../data/random.js'
import { Random } from '../filter/random.js'
import { createSamples } from './items.js'
import { checkSearch } from './oracle.js'
import { RandomQuery } from './random-queries.js'
import { customTypes, randomTable } from './random-tables.js'
import { useVectorDatabase } from './spaces.js'

// ACORN_DIFFERENTIAL_TABLES=400 makes a long run. ACORN_DIFFERENTIAL_SEED is the first table's seed.
const tables = Number(process.env.ACORN_DIFFERENTIAL_TABLES || 16)
const firstSeed = Number(process.env.ACORN_DIFFERENTIAL_SEED || 1)
const QUERIES = 50

const db = useVectorDatabase()

beforeAll(async () => {
  await createSamples(db)
  await db.query(customTypes)
  await db.query(`SET TIME ZONE 'America/New_York'`)
})

it.each(sequence(tables).map((n) => firstSeed + n))(
  'random table %i answers as it does with no index',
  async (seed) => {
    const random = new Random(below(2 ** 32, 0, seed))
    const table = randomTable(random)
    for (const statement of table.script) await db.query(statement)

    let indexed = 0
    for (let n = 0; n < QUERIES; n++) {
      const { sql, expectation } = new RandomQuery(random, table)
      const { plan } = await checkSearch(db, sql, expectation).catch((error) => {
        error.message += `\n\n${[...table.script, sql].join(';\n').replace(/ARRAY\[[^\]]{200,}]/g, 'ARRAY[…]')}`
        throw error
      })
      if (plan.access !== 'none') indexed += 1
    }
    expect(indexed).toBeGreaterThan(QUERIES / 3)
  },
)
