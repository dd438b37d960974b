import type { Bench } from '../bench.js'
import { ACORN, type Build, ensureIndex, type Index, type IndexSpec, partitioned } from '../database/indexes.js'
import { LiveTable } from '../database/live-table.js'
import { prewarm } from '../database/tables.js'
import { log } from '../log.js'
import { type Cold, measureCold, withSmallBuffers } from '../measure/cold.js'
import { quickest } from '../measure/measure.js'
import { type Entry, qualify, type Runner, race } from '../measure/race.js'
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
import { fillFromEmpty, idsIn, vacuum } from './fill.js'
import { prepareSet } from './prepare.js'

/** All at default settings. There is no exact plan for the search of every tenant. */
export type TenantFilter = FilterLabel & { partitioned: Entry; included: Entry; exact?: Entry }

/** What is measured both on a built index and on one that was filled by inserts. */
export interface TenantMeasures {
  rows: number
  filters: TenantFilter[]
  /** The same tenants of 1%, beside a tenth of the other tenants' rows and beside all of them. */
  neighbors: { few: Entry; all: Entry }
  /** The index with a column before the vector whose values have five rows each. */
  smallTenants: { tenants: number; bytes: number }
}

export interface TenantsResult extends TenantMeasures {
  builds: { included: Build; partitioned: Build }
}

export interface TenantFillResult extends TenantMeasures {
  insertSeconds: number
  vacuumSeconds: number
  bytes: { included: number; partitioned: number }
  /** A tenant of 1%. The `cold` suite has this for the built index. */
  cold: Cold
}

/** An index, and the set's table or the copy of it that the index is on. */
interface Indexed {
  set: DataSet
  index: Index
}

const BY_TENANT = partitioned('tenant')
const BY_AUTHOR = partitioned('author')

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

async function compare(bench: Bench, workloads: Workload[], ours: Indexed, included: Indexed) {
  await prewarm(bench.session, included.set.table, [included.index.index], { checkpoint: false })
  await prewarm(bench.session, ours.set.table, [ours.index.index])
  const filters: TenantFilter[] = []
  for (const workload of workloads) {
    const entries = await race(bench, [
      await qualify(bench, ours.index, movedTo(ours.set, workload)),
      await qualify(bench, included.index, movedTo(included.set, workload)),
      ...(workload.filter.where ? await exactRunners(bench, movedTo(ours.set, workload)) : []),
    ])
    const exact = entries.length > 2 ? quickest(entries.slice(2)) : undefined
    const shown = entries.map(({ recall, ms }) => `${recall.toFixed(3)} in ${ms.toFixed(2)} ms`)
    log(`${workload.filter.title}: before the vector ${shown[0]}, in INCLUDE ${shown.slice(1).join(', exact ')}`)
    filters.push({ ...labelOf(workload), partitioned: entries[0]!, included: entries[1]!, exact })
  }
  return filters
}

const onePercentOf = (workloads: Workload[]) => workloads.find(({ filter }) => filter.name === 'tenant-1%')!

/** All rows of the workload's tenants, and a tenth of the others. */
async function withFewerNeighbors({ session }: Bench, set: DataSet, { filter, queries }: Workload) {
  const ids = new Set(
    await matchingIds(session, set.table, { ...filter, where: 'id < $1' }, [Math.floor(set.rows / 10)]),
  )
  for (const [query] of groupByValues(filter, queries.length)) {
    for (const id of await matchingIds(session, set.table, filter, filter.values(query!))) ids.add(id)
  }
  return ids
}

async function compareNeighbors(bench: Bench, workload: Workload, small: Indexed, whole: Indexed) {
  const runners: Runner[] = []
  for (const { set, index } of [small, whole]) {
    await prewarm(bench.session, set.table, [index.index])
    runners.push(await qualify(bench, index, movedTo(set, workload)))
  }
  const [few, all] = (await race(bench, runners)) as [Entry, Entry]
  return { few, all }
}

function countAuthors({ session }: Bench, { table }: DataSet): Promise<number> {
  return session.value<number>(`SELECT count(DISTINCT author)::int FROM ${table}`)
}

/** The tenant before the vector, beside the same column in INCLUDE and beside its B-tree alone. */
export async function tenants(bench: Bench, set: DataSet): Promise<TenantsResult> {
  const { session } = bench
  const workloads = await prepareTenants(bench, set)
  const included = await ensureIndex(bench, set, ACORN)
  const ours = { set, index: await ensureIndex(bench, set, BY_TENANT) }
  const filters = await compare(bench, workloads, ours, { set, index: included })

  const onePercent = onePercentOf(workloads)
  const kept = await withFewerNeighbors(bench, set, onePercent)
  const tenth = LiveTable.named(bench, set, 'tenth', kept.size)
  await tenth.create()
  await tenth.insert([...kept], { batch: 2000 })
  await session.rows(`VACUUM ANALYZE ${tenth.set.table}`)
  const small = { set: tenth.set, index: await ensureIndex(bench, tenth.set, BY_TENANT) }
  const neighbors = await compareNeighbors(bench, onePercent, small, ours)
  await tenth.drop()

  const byAuthor = await ensureIndex(bench, set, BY_AUTHOR)
  await session.rows(`DROP INDEX ${byAuthor.index}`)
  return {
    rows: set.rows,
    builds: { included: included.build, partitioned: ours.index.build },
    filters,
    neighbors,
    smallTenants: { tenants: await countAuthors(bench, set), bytes: byAuthor.build.bytes },
  }
}

/** A copy of the set's rows whose index was made empty, filled in this order and vacuumed. */
async function grow(bench: Bench, set: DataSet, name: string, spec: IndexSpec, ids: number[]) {
  const table = LiveTable.named(bench, set, name, ids.length)
  const { index, insertSeconds } = await fillFromEmpty(bench, set, table, spec, ids)
  const vacuumSeconds = await vacuum(bench, index)
  return { table, set: table.set, index, insertSeconds, vacuumSeconds, bytes: await bench.session.bytes(index.index) }
}

/** The same comparisons, with every table and index filled by inserts in random order. */
export async function tenantFill(bench: Bench, set: DataSet): Promise<TenantFillResult> {
  const workloads = await prepareTenants(bench, set)
  const ids = idsIn('random', set, set.rows)
  const byAuthor = await grow(bench, set, 'authors', BY_AUTHOR, ids)
  await byAuthor.table.drop()

  const included = await grow(bench, set, 'included', ACORN, ids)
  const ours = await grow(bench, set, 'tenants', BY_TENANT, ids)
  const filters = await compare(bench, workloads, ours, included)
  await included.table.drop()

  const onePercent = onePercentOf(workloads)
  const kept = await withFewerNeighbors(bench, set, onePercent)
  const fewerIds = ids.filter((id) => kept.has(id))
  const small = await grow(bench, set, 'tenth', BY_TENANT, fewerIds)
  const neighbors = await compareNeighbors(bench, onePercent, small, ours)
  await small.table.drop()

  const cold = await withSmallBuffers(bench, () => measureCold(bench, ours.index, movedTo(ours.set, onePercent)))
  await ours.table.drop()
  return {
    rows: set.rows,
    insertSeconds: ours.insertSeconds,
    vacuumSeconds: ours.vacuumSeconds,
    bytes: { included: included.bytes, partitioned: ours.bytes },
    filters,
    neighbors,
    smallTenants: { tenants: await countAuthors(bench, set), bytes: byAuthor.bytes },
    cold,
  }
}
