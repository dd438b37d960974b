import { sequence } from '../../test/data/random.js'
import { vectorAt } from '../data/vecs.js'
import { remember } from '../database/memory.js'
import type { Session } from '../database/session.js'
import type { DataSet, Filter } from './data-set.js'
import { exactSearch, type Truth } from './exact.js'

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

const OPERATORS = { l2: '<->', cosine: '<=>' }

/** pgvector's binary form, so that neither system's time goes on parsing decimals. */
function encodeVector(vector: Float32Array): Buffer {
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
  const truths: Truth[] = []
  let matches = 0
  for (const group of groupByValues(filter, count)) {
    const ids = await matchingIds(session, set.table, filter, filter.values(group[0]!))
    const vectors = group.map((query) => vectorAt(set.queries, query))
    for (const [n, truth] of exactSearch(set.base(), ids, vectors, set.metric, limit).entries()) {
      truths[group[n]!] = truth
    }
    matches += ids.length * group.length
  }
  return { truths, selectivity: matches / count / set.rows }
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
  const where = filter.where ? ` WHERE ${filter.where}` : ''
  const distance = `embedding ${OPERATORS[set.metric]} $${values[0]!.length + 1}`
  const text = `SELECT id FROM ${set.table}${where} ORDER BY ${distance} LIMIT ${limit}`
  const { truths, selectivity } = await remember(session, set.table, ['truth', text, values], () =>
    findTruth(session, set, filter, values.length, limit),
  )
  const queries = truths.map((truth, n) => ({ values: [...values[n]!, encodeVector(vectorAt(set.queries, n))], truth }))
  return { table: set.table, filter, text, queries, selectivity }
}
