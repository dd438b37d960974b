import { AcornError } from '../error.js'
import { onOneSnapshot } from '../inspect/recall.js'
import { indexTarget } from '../inspect/target.js'
import { sampleQueries, Trial } from '../inspect/trial.js'
import type { BuildOptions } from '../schema/build-session.js'
import { listColumns } from '../schema/catalog/columns.js'
import {
  type IndexSummary,
  listIndexes,
  physicalIndexes,
  requireAcornIndex,
  tableOf,
} from '../schema/catalog/indexes.js'
import { findRelation, requireRelation } from '../schema/catalog/relations.js'
import { createIndex } from '../schema/create.js'
import { createIndexSql, definitionOf, type IndexDefinition } from '../schema/definition.js'
import { createAcornExtension } from '../schema/extension.js'
import { dropIndex } from '../schema/maintain.js'
import { deriveName, formatName } from '../sql/names.js'
import { type Db, run } from '../sql/run.js'

/** One acorn index, and the pgvector indexes whose searches it takes over. */
export interface Replacement {
  old: IndexSummary[]
  definition: IndexDefinition
  /** Whether a valid acorn index does the job already. */
  exists: boolean
  sql: string
}

export interface MovePlan {
  replacements: Replacement[]
  skipped: { index: string; reason: string }[]
}

export interface MoveOptions extends BuildOptions {
  /** The recall that the new index must show before an old one is dropped. */
  recall: number
  queries: number
  dropOld?: boolean
  onCheck?: (index: string, done: number, total: number) => void
}

export interface MoveResult {
  index: string
  old: string[]
  built: boolean
  /** Null when the table has no vector to search with, or no search could be made to use the index. */
  recall: number | null
  passed: boolean
  dropped: boolean
}

const LIMIT = 10

/** Finds the hnsw and ivfflat indexes, and changes nothing. Each table includes those of `include` that it has. */
export async function planMove(db: Db, choice: { table?: string; include?: readonly string[] }): Promise<MovePlan> {
  const only = choice.table === undefined ? undefined : await requireRelation(db, choice.table)
  const plan: MovePlan = { replacements: [], skipped: [] }
  const unused = new Set(choice.include)
  for (const old of await listIndexes(db, { accessMethods: ['hnsw', 'ivfflat'], table: only })) {
    if (old.metric === null || !/^(vector|halfvec)_/.test(old.operatorClass)) {
      plan.skipped.push({ index: formatName(old), reason: `acorn has no ${old.operatorClass}` })
      continue
    }
    const twin = plan.replacements.find((replacement) => servesSameSearches(replacement.old[0]!, old))
    if (twin) {
      twin.old.push(old)
      continue
    }
    const table = await requireRelation(db, tableOf(old))
    const columns = (await listColumns(db, table)).map(({ name }) => name)
    const include = (choice.include ?? []).filter((name) => columns.includes(name))
    for (const name of include) unused.delete(name)
    const earlier = (await listIndexes(db, { table })).filter(
      (index) =>
        servesSameSearches(index, old) && (!index.valid || include.every((name) => index.include.includes(name))),
    )
    const existing = earlier.find((index) => index.valid) ?? earlier[0]
    const definition = { ...definitionOf(old), name: existing?.name ?? (await freeName(db, old, plan)), include }
    const exists = existing?.valid ?? false
    const sql = exists ? existing!.definition : createIndexSql(definition, old.operatorClass, { concurrently: true })
    plan.replacements.push({ old: [old], definition, exists, sql })
  }
  if (unused.size > 0 && plan.replacements.length > 0) {
    throw new AcornError(`no table with a pgvector index has a column "${[...unused][0]}"`)
  }
  return plan
}

/** Builds each index concurrently and checks its recall. A second run goes on where the first stopped. */
export async function carryOutMove(db: Db, { replacements }: MovePlan, options: MoveOptions): Promise<MoveResult[]> {
  if (replacements.length > 0) await createAcornExtension(db, { pgvector: true })
  const results: MoveResult[] = []
  for (const { old, definition } of replacements) {
    const { outcome } = await createIndex(db, definition, { ...options, concurrently: true, ifNotExists: true })
    const index = await requireAcornIndex(db, { schema: definition.table.schema, name: definition.name })
    const { recall, passed } = await onOneSnapshot(db, (trx) => checkRecall(trx, index, options))
    const dropped = passed && options.dropOld === true
    if (dropped) for (const retired of old) await dropIndex(db, retired, { concurrently: true })
    results.push({
      index: formatName(index),
      old: old.map(formatName),
      built: outcome !== 'exists',
      recall,
      passed,
      dropped,
    })
  }
  return results
}

async function checkRecall(trx: Db, index: IndexSummary, { recall: wanted, queries, signal, onCheck }: MoveOptions) {
  const target = await indexTarget(trx, index)
  const sample = await sampleQueries(trx, target, queries)
  if (sample.length === 0) return { recall: null, passed: true }
  const onSearch = (done: number, total: number) => onCheck?.(index.name, done, total)
  // A recall that the old index or a table scan gave would prove nothing. Only acorn sees through the product.
  const scaled = { ...target, distance: `2 * (${target.distance})` }
  const trial = await Trial.prepare(trx, scaled, sample, { limit: LIMIT, signal, onSearch })
  await run(trx, 'SET LOCAL enable_sort = off')
  const { recall, plan } = await trial.measure()
  const parts = (await physicalIndexes(trx, index)).map(({ name }) => name)
  const used = plan.scans.some((scan) => parts.includes(scan.index))
  return used ? { recall, passed: recall >= wanted } : { recall: null, passed: false }
}

function servesSameSearches(a: IndexSummary, b: IndexSummary): boolean {
  return (['schema', 'table', 'key', 'operatorClass', 'predicate'] as const).every((field) => a[field] === b[field])
}

async function freeName(db: Db, { schema, name }: IndexSummary, { replacements }: MovePlan): Promise<string> {
  const stem = /hnsw|ivfflat/i.test(name) ? name.replace(/hnsw|ivfflat/i, 'acorn') : `${name}_acorn`
  for (let attempt = 1; ; attempt++) {
    const candidate = attempt === 1 ? deriveName(stem) : deriveName(stem, attempt)
    const planned = replacements.some(
      ({ definition }) => definition.table.schema === schema && definition.name === candidate,
    )
    if (!planned && !(await findRelation(db, { schema, name: candidate }))) return candidate
  }
}
