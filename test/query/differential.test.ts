import { afterAll, beforeAll, expect, it } from 'vitest'
import { below, sequence } from '../data/random.js'
import { Random } from '../filter/random.js'
import { createSamples } from './items.js'
import { checkAnswer, checkSearch } from './oracle.js'
import type { Plan } from './plan.js'
import { RandomLevels } from './random-levels.js'
import { RandomQuery } from './random-queries.js'
import { customTypes, grants, randomTable, type TableKind } from './random-tables.js'
import { withSettings } from './session.js'
import { useVectorDatabase } from './spaces.js'

// ACORN_DIFFERENTIAL_TABLES=400 makes a long run. ACORN_DIFFERENTIAL_SEED is the first table's seed.
const tables = Number(process.env.ACORN_DIFFERENTIAL_TABLES || 16)
const firstSeed = Number(process.env.ACORN_DIFFERENTIAL_SEED || 1)
const SEARCHES = 50
const LEVELS = 20

const db = useVectorDatabase()
/** A role that row security applies to. */
const reader = () => `reader_${db.name}`
const seen = { lateRows: 0, errors: 0, parallelPlans: 0, groups: 0, ranks: 0, smallTenants: 0 }
const CELLS = `SELECT cells::int FROM pg_class c JOIN pg_am ON pg_am.oid = relam, acorn_index_info(c.oid)
               WHERE amname = 'acorn'`

function kindOf(seed: number): TableKind {
  if (seed % 4 === 1) return 'hard'
  if (seed % 8 !== 0) return 'usual'
  return seed % 16 === 0 ? 'large tenant' : 'growing tenant'
}

beforeAll(async () => {
  await createSamples(db)
  await db.query(customTypes)
  await db.query(`${grants}; CREATE ROLE ${reader()}`)
  await db.query(`SET TIME ZONE 'America/New_York'`)
})

afterAll(() => db.query(`DROP ROLE ${reader()}`))

function note({ scans, nodes }: Plan): void {
  const has = (key: string, value: string) => Number(nodes.some((node) => node[key] === value))
  seen.lateRows += scans.reduce((sum, scan) => sum + scan['Late Rows'], 0)
  seen.parallelPlans += has('Node Type', 'Gather') + has('Node Type', 'Gather Merge')
  seen.groups += has('Custom Plan Provider', 'AcornGroups')
  seen.ranks += has('Custom Plan Provider', 'AcornTop')
}

it.each(sequence(tables).map((n) => firstSeed + n))(
  'random table %i answers as it does with no index',
  async (seed) => {
    const random = new Random(below(2 ** 32, 0, seed))
    const kind = kindOf(seed)
    const table = randomTable(random, kind)
    for (const statement of table.script) await db.query(statement)
    if (kind.endsWith('tenant')) expect(await db.value(CELLS), 'cells of the large tenant').toBeGreaterThan(0)
    else if (table.tenantColumn) seen.smallTenants += 1

    /** Runs a check with row security on or off. A failure shows how to repeat it. */
    const run = <T>(sql: string, check: () => Promise<T>) => {
      const role = random.pick(['none', 'none', reader()])
      return withSettings(db, { role }, check).catch((error) => {
        const script = [...table.script, `SET ROLE ${role}`, sql].join(';\n')
        error.message += `\n\n${script.replace(/ARRAY\[[^\]]{200,}]/g, 'ARRAY[…]')}`
        throw error
      })
    }

    let indexed = 0
    for (let n = 0; n < SEARCHES; n++) {
      const [sql, expectation] = new RandomQuery(random, table).search()
      const { plan } = await run(sql, () => checkSearch(db, sql, expectation))
      note(plan)
      if (plan.access !== 'none') indexed += 1
    }
    expect(indexed).toBeGreaterThan(SEARCHES / 3)

    for (let n = 0; n < LEVELS; n++) {
      const { sql, ...how } = new RandomLevels(random, table).statement()
      const plan = await run(sql, () => checkAnswer(db, sql, how))
      if (plan) note(plan)
      else seen.errors += 1
    }
  },
)

it('has met late rows, errors, parallel plans, groups, ranks and small tenants', () => {
  for (const [kind, count] of Object.entries(seen)) expect(count, kind).toBeGreaterThan(0)
})
