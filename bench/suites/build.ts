import type { Bench } from '../bench.js'
import { ACORN, type Build, type BySystem, ensureIndex, type IndexSpec, specOf } from '../database/indexes.js'
import { remember } from '../database/memory.js'
import { wasContended } from '../database/usage.js'
import type { DataSet } from '../workload/data-set.js'
import { prepareSet } from './prepare.js'

export type BuildResult = { rows: number } & BySystem<Build>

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

/** Build time of each system, with the machine to itself. */
export async function build(bench: Bench, set: DataSet): Promise<BuildResult> {
  await prepareSet(bench, set, [])
  const result: BuildResult = { rows: set.rows, acorn: await quietBuild(bench, set, ACORN) }
  for (const system of await bench.rivals()) result[system] = await quietBuild(bench, set, specOf(system, set))
  return result
}
