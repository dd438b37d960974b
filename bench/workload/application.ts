import { below, sequence } from '../../test/data/random.js'
import { type Passage, passageTexts } from '../data/passages.js'
import type { Source } from '../data/source.js'
import { type Attributes, type Filter, lazy } from './data-set.js'
import { cycle, NO_FILTER } from './synthetic.js'
import { assignTenants, nearestInSize, tally } from './tenants.js'

/** So that the last 30 days are 4% of the rows. */
const DAYS = 750
const DAY_MS = 86_400_000
const TODAY = Date.UTC(2026, 0, 1)
const CATEGORIES = 'guide reference tutorial policy report memo contract ticket article note'.split(' ')
const MEMBERS = 200
/** A member may read one document in this many. */
const GRANT_ODDS = 50
const ROWS_PER_AUTHOR = 5
const STREAM = { age: 33, category: 34, author: 35 }

export const TENANT_SIZES = ['tenant-10%', 'tenant-1%', 'tenant-0.1%', 'tenant-50']

/** What a chunking library stores beside each row. */
export function metadataOf(rows: Passage[], row: number) {
  const { source, document } = rows[row]!
  let chunk = 0
  while (rows[row - chunk - 1]?.document === document) chunk++
  const category = CATEGORIES[below(CATEGORIES.length, STREAM.category, document)]
  return { category, file: `${source}/${document}.txt`, chunk }
}

/** The table that a retrieval application keeps, and the filters that it writes. */
export function applicationAttributes(source: Source<Passage>, count: number, table: string): Attributes {
  const rows = lazy(() => source.attributes().slice(0, count))
  const texts = lazy(passageTexts)
  const tenants = lazy(() => assignTenants(rows()))
  const tenantSizes = lazy(() => tally(tenants()))
  const created = (row: number) =>
    new Date(TODAY - 1000 * below((DAYS * DAY_MS) / 1000, STREAM.age, rows()[row]!.document))

  const oneOf = (name: string, title: string, column: string, choose: () => unknown[]): Filter => {
    const chosen = lazy(choose)
    return { name, title, where: `${column} = $1`, values: (query) => [chosen()[query % chosen().length]] }
  }
  /** Queries take turns among the `each` tenants that are nearest to each size. */
  const tenantsOf = (name: string, title: string, sizes: number[], each: number) =>
    oneOf(name, title, 'tenant', () => sizes.flatMap((size) => nearestInSize(tenantSizes(), size, each)))
  const sourceSizes = () => tally(rows().map((row) => row.source))
  const granted = `document IN (SELECT document FROM ${table}_grants WHERE member = $1)`
  const categories = CATEGORIES.map((category) => [JSON.stringify({ category })])
  const members = sequence(20).map((member) => [member])

  return {
    columns: [
      { name: 'tenant', type: 'integer', index: 'btree', value: (row) => tenants()[row] },
      { name: 'document', type: 'integer', index: 'btree', value: (row) => rows()[row]!.document },
      { name: 'source', type: 'text', index: 'btree', value: (row) => rows()[row]!.source },
      { name: 'created', type: 'timestamptz', index: 'btree', value: created },
      { name: 'metadata', type: 'jsonb', index: 'gin', value: (row) => metadataOf(rows(), row) },
    ],
    payload: [
      {
        name: 'author',
        type: 'integer',
        value: (row) => below(Math.ceil(count / ROWS_PER_AUTHOR), STREAM.author, row),
      },
      { name: 'content', type: 'text', value: (row) => texts()[row] },
    ],
    grants: `SELECT member, document FROM generate_series(0, ${MEMBERS - 1}) member, (SELECT DISTINCT document FROM ${table}) d
      WHERE hashint4extended(document, member) % ${GRANT_ODDS} = 0`,
    filters: [
      NO_FILTER,
      tenantsOf('tenants', 'large tenants', [0.1 * count, 0.03 * count], 1),
      tenantsOf('tenant-1%', 'a tenant of 1%', [0.01 * count], 3),
      tenantsOf('tenant-0.1%', 'a tenant of 0.1%', [0.001 * count], 12),
      cycle('recent', 'the last 30 days', 'created > $1', [[new Date(TODAY - 30 * DAY_MS).toISOString()]]),
      oneOf('source', 'one source', 'source', () => nearestInSize(sourceSizes(), 0.06 * count, 1)),
      cycle('metadata', 'JSON containment', 'metadata @> $1', categories),
      cycle('grants', 'permission join', granted, members),
    ],
    spareFilters: [
      tenantsOf('tenant-10%', 'a tenant of 10%', [0.1 * count], 1),
      tenantsOf('tenant-50', 'a tenant of 50 rows', [50], 12),
    ],
  }
}
