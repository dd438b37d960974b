import { AcornError } from '../error.js'
import { executor } from '../query/search.js'
import { deriveName, formatName, quoteName } from '../sql/names.js'
import { type Db, run } from '../sql/run.js'
import { changeSettings, withCleanUp } from '../sql/settings.js'
import type { BuildOptions } from './build-options.js'
import { type BuildSession, inBuildSession } from './build-session.js'
import { type IndexSummary, listIndexes } from './catalog/indexes.js'
import { findRelation, leafPartitions, type Relation, refuseSharded, requireRelation } from './catalog/relations.js'
import { requireDefinition } from './compare.js'
import { createIndexSql, findOperatorClass, type IndexDefinition } from './definition.js'
import { dimensionsNote } from './dimensions.js'
import { requireUpdated } from './extension.js'

export interface CreateOptions extends BuildOptions {
  concurrently?: boolean
  ifNotExists?: boolean
}

export interface CreateResult {
  /** `rebuilt`: an invalid index of this name, left by a failed build, was replaced. */
  outcome: 'created' | 'rebuilt' | 'exists'
}

export async function createIndex(
  db: Db,
  definition: IndexDefinition,
  options: CreateOptions = {},
): Promise<CreateResult> {
  const { concurrently = false, ifNotExists = false } = options
  const table = await requireRelation(db, definition.table)
  await refuseSharded(db, table, 'Use acornctl shard index create.')
  const operatorClass = await findOperatorClass(db, table, definition)
  const partitions = table.kind === 'p' ? await leafPartitions(db, table) : []
  const local = partitions.filter((partition) => partition.kind !== 'f')

  const ensure = async (session: BuildSession, on: Relation, name: string, keep: boolean): Promise<CreateResult> => {
    const existing = await indexNamed(session.db, on, name)
    if (existing?.valid) {
      if (!keep || existing.accessMethod !== 'acorn') {
        throw new AcornError(`index "${name}" already exists, using ${existing.accessMethod}`, {
          hint: 'Choose another name, or drop that index first.',
        })
      }
      await requireDefinition(session.db, existing, definition)
      return { outcome: 'exists' }
    }
    if (definition.partitionBy !== undefined || definition.filterBy?.length) {
      await requireUpdated(session.db, 'a column before or after the vector')
    }
    if (existing) await dropIndexIn(session, existing)
    if (on.kind === 'p' && session.concurrently) {
      // PostgreSQL cannot build a partitioned index concurrently, but it adopts the partitions' own.
      for (const partition of local) await ensure(session, partition, deriveName(partition.name, name), true)
    }
    const mode = { concurrently: session.concurrently && on.kind !== 'p' }
    await session
      .build(createIndexSql({ ...definition, name, table: on }, operatorClass, mode))
      .catch(async (error) => {
        await dropLeftovers(session, on, (index) => index.name === name)
        throw error
      })
    return { outcome: existing ? 'rebuilt' : 'created' }
  }
  const job = { table, index: definition.name, concurrently }
  return inBuildSession(db, job, options, async (session) => {
    const result = await ensure(session, table, definition.name, ifNotExists)
    if (result.outcome !== 'exists' && session.onNote) {
      const note = await dimensionsNote(session.db, (await indexNamed(session.db, table, definition.name))!)
      if (note) session.onNote(note)
    }
    return result
  })
}

export async function dropIndexIn(session: BuildSession, index: IndexSummary): Promise<void> {
  // PostgreSQL cannot drop a partitioned index concurrently.
  const mode = session.concurrently && !index.partitioned ? ' concurrently' : ''
  await run(session.db, `drop index${mode} if exists ${quoteName(index)}`)
}

/**
 * Removes what a failed concurrent build left, since writers would go on maintaining it. It gives
 * up soon, as the transaction that held the build up may hold this up too; the next build retries.
 */
export async function dropLeftovers(
  session: BuildSession,
  table: Relation,
  isLeftover: (index: IndexSummary) => boolean,
): Promise<void> {
  if (!session.concurrently) return
  const drop = async () => {
    const leftovers = (await listIndexes(session.db, { table })).filter((index) => !index.valid && isLeftover(index))
    if (leftovers.length === 0 || (await session.isShared())) return
    const restore = await changeSettings(executor(session.db), { lock_timeout: '2s' }, 'session')
    await withCleanUp(async () => {
      for (const index of leftovers) await dropIndexIn(session, index)
    }, restore)
  }
  await drop().catch(() => {})
}

async function indexNamed(db: Db, table: Relation, name: string): Promise<IndexSummary | undefined> {
  const index = await findRelation(db, { schema: table.schema, name })
  if (!index) return undefined
  const [summary] = await listIndexes(db, { accessMethods: null, table, index })
  if (!summary)
    throw new AcornError(`the name "${formatName(index)}" is taken by something that is no index of "${table.name}"`)
  return summary
}
