import type { Bench } from '../bench.js'
import { ACORN, type Build, ensureIndex, HNSW, type IndexSpec } from '../database/indexes.js'
import { remember } from '../database/memory.js'
import { wasContended } from '../database/usage.js'
import type { DataSet } from '../workload/data-set.js'
import { prepareSet } from './prepare.js'

export interface BuildResult {
  rows: number
  pgvector: Build
  acorn: Build
}

/** If the index was built on a busy machine, a copy is built and timed, so that what is known about it stays valid. */
async function quietBuild(bench: Bench, set: DataSet, spec: IndexSpec): Promise<Build> {
  const { session } = bench
  const { index, build } = await ensureIndex(bench, set, spec)
  if (!wasContended(build)) return build
  const buildCopy = async () => {
    const copy = await ensureIndex(bench, set, { ...spec, suffix: `${spec.suffix}_copy` })
    await session.rows(`DROP INDEX ${copy.index}`)
    return copy.build
  }
  return remember(session, index, 'quiet build', buildCopy, (copy) => !wasContended(copy))
}

/** Build time of both systems, with the machine to themselves. */
export async function build(bench: Bench, set: DataSet): Promise<BuildResult> {
  await prepareSet(bench, set, [])
  return { rows: set.rows, pgvector: await quietBuild(bench, set, HNSW), acorn: await quietBuild(bench, set, ACORN) }
}
