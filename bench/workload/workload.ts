import { sequence } from '../../test/data/random.js'
import { vectorAt } from '../data/vecs.js'
import { remember } from '../database/memory.js'
import type { Session } from '../database/session.js'
import type { DataSet, Filter } from './data-set.js'
import { exactSearch, type Truth } from './exact.js'
import { exactSearchInNumpy, type Group } from './numpy.js'

/** One statement, the values of each run of it, and the right answers. */
export interface Workload {
  table: string
  filter: Filter
  text: string
  queries: { values: unknown[]; truth: Truth }[]
  /** The mean share of rows that match. */
  selectivity: number
}

export const firstQueries = (workload: Workload, count: number): Workload => ({
  ...workload,
  queries: workload.queries.slice(0, count),
})

/** On a smaller set, JavaScript is done in about the time that Python takes to start. */
const NUMPY_ELEMENTS = 10_000_000

const OPERATORS = { l2: '<->', cosine: '<=>' }

/** pgvector's binary form, so that neither system's time goes on parsing decimals. */
export function encodeVector(vector: Float32Array): Buffer {
  const bytes = Buffer.alloc(4 + 4 * vector.length)
  bytes.writeInt16BE(vector.length)
  for (const [i, value] of vector.entries()) bytes.writeFloatBE(value, 4 + 4 * i)
  return bytes
}

/** The ids that pass the filter, by PostgreSQL's own evaluation of it. */
export async function matchingIds(session: Session, table: string, filter: Filter, values: unknown[]) {
  const sql = `SELECT string_agg(int4send(id), '') FROM ${table} WHERE ${filter.where ?? 'true'}`
  const bytes = (await session.value<Buffer | null>(sql, values)) ?? Buffer.alloc(0)
  return Int32Array.from({ length: bytes.length / 4 }, (_, n) => bytes.readInt32BE(4 * n))
}

/** The numbers of the queries that share each set of filter values. */
export function groupByValues(filter: Filter, count: number): number[][] {
  const groups = new Map<string, number[]>()
  for (const query of sequence(count)) {
    const key = JSON.stringify(filter.values(query))
    groups.set(key, [...(groups.get(key) ?? []), query])
  }
  return [...groups.values()]
}

async function findTruth(session: Session, set: DataSet, filter: Filter, count: number, limit: number) {
  await session.use({ table: set.table })
  const groups: Group[] = []
  for (const queries of groupByValues(filter, count)) {
    groups.push({ queries, ids: await matchingIds(session, set.table, filter, filter.values(queries[0]!)) })
  }
  const search = ({ queries, ids }: Group) => {
    const vectors = queries.map((query) => vectorAt(set.queries, query))
    return exactSearch(set.base(), ids, vectors, set.metric, limit)
  }
  const worthNumpy = set.numpy && set.rows * set.queries.dimensions > NUMPY_ELEMENTS
  const found = worthNumpy ? exactSearchInNumpy(set, groups, limit) : groups.map(search)
  const truths: Truth[] = []
  let matches = 0
  for (const [group, { queries, ids }] of groups.entries()) {
    for (const [n, query] of queries.entries()) truths[query] = found[group]![n]!
    matches += ids.length * queries.length
  }
  return { truths, selectivity: matches / count / set.rows }
}

/** The search, with the query's vector as its last parameter. */
export function statement({ table, metric }: DataSet, filter: Filter, limit = 10): string {
  const where = filter.where ? ` WHERE ${filter.where}` : ''
  const distance = `embedding ${OPERATORS[metric]} $${filter.values(0).length + 1}`
  return `SELECT id FROM ${table}${where} ORDER BY ${distance} LIMIT ${limit}`
}

/** The truth is kept for as long as the table is, so call this only on a table that has stopped changing. */
export async function createWorkload(
  session: Session,
  set: DataSet,
  filter: Filter,
  wanted: number,
  limit = 10,
): Promise<Workload> {
  const values = sequence(Math.min(wanted, set.queries.rows)).map(filter.values)
  const text = statement(set, filter, limit)
  const { truths, selectivity } = await remember(session, set.table, ['truth', text, values], () =>
    findTruth(session, set, filter, values.length, limit),
  )
  const queries = truths.map((truth, n) => ({ values: [...values[n]!, encodeVector(vectorAt(set.queries, n))], truth }))
  return { table: set.table, filter, text, queries, selectivity }
}

/** A workload for `copy`, a table of those rows of `set` that pass `among`. The truth is kept with the set's table. */
export async function createWorkloadOnCopy(
  session: Session,
  { set, copy, among }: { set: DataSet; copy: DataSet; among: string },
  filter: Filter,
  wanted: number,
): Promise<Workload> {
  const narrowed = { ...filter, where: `(${filter.where ?? 'true'}) AND (${among})` }
  const { queries, selectivity } = await createWorkload(session, set, narrowed, wanted)
  const text = statement(copy, filter)
  return { table: copy.table, filter, text, queries, selectivity: (selectivity * set.rows) / copy.rows }
}

export interface FilterLabel {
  filter: string
  title: string
  selectivity: number
}

export function labelOf({ filter, selectivity }: Workload): FilterLabel {
  return { filter: filter.name, title: filter.title, selectivity }
}
