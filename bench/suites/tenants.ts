import type { Bench } from '../bench.js'
import { ACORN, type Build, ensureIndex, type Index, partitioned } from '../database/indexes.js'
import { LiveTable } from '../database/live-table.js'
import { prewarm } from '../database/tables.js'
import { log } from '../log.js'
import { quickest } from '../measure/measure.js'
import { type Entry, qualify, race } from '../measure/race.js'
import { exactRunners } from '../measure/rivals.js'
import { TENANT_SIZES } from '../workload/application.js'
import { type DataSet, filtersNamed } from '../workload/data-set.js'
import {
  type FilterLabel,
  groupByValues,
  labelOf,
  matchingIds,
  statement,
  type Workload,
} from '../workload/workload.js'
import { fillFromEmpty, vacuum } from './fill.js'
import { prepareSet } from './prepare.js'

/** All at default settings. There is no exact plan for the search of every tenant. */
export type TenantFilter = FilterLabel & { partitioned: Entry; included: Entry; exact?: Entry }

export interface TenantsResult {
  rows: number
  builds: { included: Build; partitioned: Build }
  filters: TenantFilter[]
  /** The same tenants of 1%, beside a tenth of the other tenants' rows and beside all of them. */
  neighbors: { few: Entry; all: Entry }
  /** The index with a column before the vector whose values have five rows each. */
  smallTenants: { tenants: number; bytes: number }
}

export interface TenantFillResult {
  rows: number
  insertSeconds: number
  vacuumSeconds: number
  bytes: number
  filters: TenantFilter[]
}

const BY_TENANT = partitioned('tenant')

export async function prepareTenants(bench: Bench, set: DataSet): Promise<Workload[]> {
  const workloads = await prepareSet(bench, set, filtersNamed(set, [...TENANT_SIZES, 'none']))
  await prewarm(bench.session, set.table, [], { checkpoint: false })
  for (const workload of workloads) if (workload.filter.where) await exactRunners(bench, workload)
  return workloads
}

/** For a table in which the same rows pass the filter. */
function movedTo(copy: DataSet, workload: Workload): Workload {
  return { ...workload, table: copy.table, text: statement(copy, workload.filter) }
}

/** `index` is on `home`, which is the set's table or a whole copy of it. */
async function compare(bench: Bench, workloads: Workload[], included: Index, index: Index, home: DataSet) {
  await prewarm(bench.session, included.table, [included.index], { checkpoint: false })
  await prewarm(bench.session, index.table, [index.index])
  const filters: TenantFilter[] = []
  for (const workload of workloads) {
    const entries = await race(bench, [
      await qualify(bench, index, movedTo(home, workload)),
      await qualify(bench, included, workload),
      ...(workload.filter.where ? await exactRunners(bench, workload) : []),
    ])
    const exact = entries.length > 2 ? quickest(entries.slice(2)) : undefined
    const shown = entries.map(({ recall, ms }) => `${recall.toFixed(3)} in ${ms.toFixed(2)} ms`)
    log(`${workload.filter.title}: before the vector ${shown[0]}, in INCLUDE ${shown.slice(1).join(', exact ')}`)
    filters.push({ ...labelOf(workload), partitioned: entries[0]!, included: entries[1]!, exact })
  }
  return filters
}

async function withFewerNeighbors(bench: Bench, set: DataSet, index: Index, workload: Workload) {
  const { session } = bench
  const ids = new Set(
    await matchingIds(session, set.table, { ...workload.filter, where: 'id < $1' }, [Math.floor(set.rows / 10)]),
  )
  for (const [query] of groupByValues(workload.filter, workload.queries.length)) {
    for (const id of await matchingIds(session, set.table, workload.filter, workload.filter.values(query!))) ids.add(id)
  }
  const table = LiveTable.named(bench, set, 'tenth', ids.size)
  await table.create()
  await table.insert([...ids], { batch: 2000 })
  await session.rows(`VACUUM ANALYZE ${table.set.table}`)
  const small = await ensureIndex(bench, table.set, BY_TENANT)
  await prewarm(session, small.table, [small.index])
  const runners = [await qualify(bench, small, movedTo(table.set, workload)), await qualify(bench, index, workload)]
  const [few, all] = (await race(bench, runners)) as [Entry, Entry]
  await table.drop()
  return { few, all }
}

/** The tenant before the vector, beside the same column in INCLUDE and beside its B-tree alone. */
export async function tenants(bench: Bench, set: DataSet): Promise<TenantsResult> {
  const { session } = bench
  const workloads = await prepareTenants(bench, set)
  const included = await ensureIndex(bench, set, ACORN)
  const index = await ensureIndex(bench, set, BY_TENANT)
  const filters = await compare(bench, workloads, included, index, set)
  const onePercent = workloads.find(({ filter }) => filter.name === 'tenant-1%')!
  const neighbors = await withFewerNeighbors(bench, set, index, onePercent)

  const byAuthor = await ensureIndex(bench, set, partitioned('author'))
  await session.rows(`DROP INDEX ${byAuthor.index}`)
  const authors = await session.value<number>(`SELECT count(DISTINCT author)::int FROM ${set.table}`)
  return {
    rows: set.rows,
    builds: { included: included.build, partitioned: index.build },
    filters,
    neighbors,
    smallTenants: { tenants: authors, bytes: byAuthor.build.bytes },
  }
}

/** The same comparison, for an index that was made empty, filled in random order and vacuumed. */
export async function tenantFill(bench: Bench, set: DataSet): Promise<TenantFillResult> {
  const workloads = await prepareTenants(bench, set)
  const included = await ensureIndex(bench, set, ACORN)
  const table = LiveTable.named(bench, set, 'tenants')
  const { index, insertSeconds } = await fillFromEmpty(bench, set, table, BY_TENANT, 'random')
  const vacuumSeconds = await vacuum(bench, index)
  const filters = await compare(bench, workloads, included, index, table.set)
  const bytes = await bench.session.bytes(index.index)
  await table.drop()
  return { rows: set.rows, insertSeconds, vacuumSeconds, bytes, filters }
}
