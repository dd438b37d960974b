import { AcornError, errorCode } from '../error.js'
import { onOneSnapshot } from '../inspect/recall.js'
import { indexTarget } from '../inspect/target.js'
import { sampleQueries, Trial } from '../inspect/trial.js'
import type { BuildOptions } from '../schema/build-options.js'
import { keyType, printExpressions } from '../schema/catalog/columns.js'
import {
  type IndexSummary,
  listIndexes,
  physicalIndexes,
  requireAcornIndex,
  tableOf,
} from '../schema/catalog/indexes.js'
import { findRelation, type Relation, requireRelation } from '../schema/catalog/relations.js'
import { createIndex } from '../schema/create.js'
import { createIndexSql, definitionOf, type IndexDefinition } from '../schema/definition.js'
import { createAcornExtension } from '../schema/extension.js'
import { dropIndex } from '../schema/maintain.js'
import { deriveName, formatName, quoteIdentifier, quoteName } from '../sql/names.js'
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
  /** With false, the new index keeps its own name when the old one is dropped. */
  rename?: boolean
  onCheck?: (index: string, done: number, total: number) => void
}

export interface MoveResult {
  /** The name that the acorn index ends with. */
  index: string
  old: string[]
  built: boolean
  /** Null when the table has no vector to search with, or no search could be made to use the index. */
  recall: number | null
  passed: boolean
  dropped: boolean
}

/** What the new indexes store beside the vector. Each table takes the columns and expressions that it has. */
export type Stored = Pick<IndexDefinition, 'partitionBy' | 'filterBy' | 'include'>

const LIMIT = 10
const UNDEFINED_COLUMN = '42703'

/** Ends the name of an old index between giving its name up and being dropped. */
const RETIRED = 'acorn_retired'

/** Finds the hnsw and ivfflat indexes, and changes nothing. */
export async function planMove(db: Db, choice: Stored & { table?: string }): Promise<MovePlan> {
  const only = choice.table === undefined ? undefined : await requireRelation(db, choice.table)
  const plan: MovePlan = { replacements: [], skipped: [] }
  const unused = new Set(termsOf(choice))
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
    const stored = await storedIn(db, table, choice)
    for (const term of termsOf(stored)) unused.delete(term)
    const earlier: IndexSummary[] = []
    for (const index of await listIndexes(db, { table })) {
      if (servesSameSearches(index, old) && (!index.valid || (await stores(db, index, stored)))) earlier.push(index)
    }
    const existing = earlier.find((index) => index.valid) ?? earlier[0]
    const definition = existing?.valid
      ? definitionOf(existing)
      : { ...definitionOf(old), ...stored, name: existing?.name ?? (await freeName(db, old, plan)) }
    const exists = existing?.valid ?? false
    const sql = exists ? existing!.definition : createIndexSql(definition, old.operatorClass, { concurrently: true })
    plan.replacements.push({ old: [old], definition, exists, sql })
  }
  if (unused.size > 0 && plan.replacements.length > 0) {
    throw new AcornError(`no table with a pgvector index has a column ${[...unused][0]!.replace('\n', '')}`)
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
    const name = dropped ? await retire(db, old, index, options.rename ?? true) : index.name
    results.push({
      index: formatName({ ...index, name }),
      old: old.map(formatName),
      built: outcome !== 'exists',
      recall,
      passed,
      dropped,
    })
  }
  return results
}

/**
 * Drops the old indexes, and returns the new one's name. Frameworks look for their index by name at start-up, and
 * build it again if it is missing. So the name passes on first, in one transaction, and is never free.
 */
async function retire(db: Db, old: readonly IndexSummary[], index: IndexSummary, rename: boolean): Promise<string> {
  const named = old.find(({ accessMethod }) => accessMethod === 'hnsw') ?? old[0]!
  // After a run that was cut off between the two steps, the new index has its name already.
  const renaming = rename && !old.some(({ name }) => name.endsWith(RETIRED))
  const retired = { ...named, name: `index_${(await requireRelation(db, named)).oid}_${RETIRED}` }
  if (renaming) {
    await db.transaction().execute(async (trx) => {
      await run(trx, `ALTER INDEX ${quoteName(named)} RENAME TO ${quoteIdentifier(retired.name)}`)
      await run(trx, `ALTER INDEX ${quoteName(index)} RENAME TO ${quoteIdentifier(named.name)}`)
    })
  }
  for (const each of old.filter((other) => other !== named)) await dropIndex(db, each, { concurrently: true })
  await dropIndex(db, renaming ? retired : named, { concurrently: true })
  return renaming ? named.name : index.name
}

function termsOf({ partitionBy, filterBy = [], include = [] }: Stored): string[] {
  return [...(partitionBy === undefined ? [] : [partitionBy]), ...filterBy, ...include.map(quoteIdentifier)]
}

async function storedIn(db: Db, table: Relation, choice: Stored): Promise<Stored> {
  const known = new Set<string | undefined>()
  for (const term of termsOf(choice)) {
    await keyType(db, table, term).then(
      () => known.add(term),
      (error: unknown) => {
        if (errorCode(error) !== UNDEFINED_COLUMN) throw error
      },
    )
  }
  return {
    partitionBy: known.has(choice.partitionBy) ? choice.partitionBy : undefined,
    filterBy: choice.filterBy?.filter((term) => known.has(term)),
    include: choice.include?.filter((name) => known.has(quoteIdentifier(name))),
  }
}

/** Whether an index has all that is asked for, and perhaps more. */
async function stores(db: Db, index: IndexSummary, wanted: Stored): Promise<boolean> {
  const print = (terms: readonly string[]) => printExpressions(db, tableOf(index), terms)
  const has = await print(termsOf(definitionOf(index)))
  const wants = await print(termsOf(wanted))
  const partitionFits = wanted.partitionBy === undefined || (index.partitionBy !== null && has[0] === wants[0])
  return partitionFits && wants.every((term) => has.includes(term))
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
