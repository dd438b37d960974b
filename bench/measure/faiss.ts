import { mkdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { sequence } from '../../test/data/random.js'
import type { Bench } from '../bench.js'
import { runPython } from '../data/python.js'
import { digest } from '../database/memory.js'
import { outputFolder } from '../results.js'
import type { DataSet, Filter } from '../workload/data-set.js'
import { groupByValues, matchingIds } from '../workload/workload.js'
import { EF_GRID, TARGET_RECALL } from './tune.js'

/** What `faiss_limit.py` prints. */
export interface FaissResult {
  version: string
  rows: number
  build: { seconds: number; cpuSeconds: number; otherCores: number; bytes: number }
  curve: { ef: number; recall: number; distances: number }[]
  ef: number
  recall: number
  distances: number
  ms: number
}

/** FAISS needs an index for each set of filter values, so it gets the one that most queries have. */
export async function runFaiss(
  { session, scale }: Bench,
  set: DataSet,
  filter: Filter,
): Promise<FaissResult | undefined> {
  await session.use({ table: set.table })
  const count = Math.min(scale.queries, set.queries.rows)
  const commonest = groupByValues(filter, count).sort((a, b) => b.length - a.length)[0]!
  const values = filter.values(commonest[0]!)
  const ids = (await matchingIds(session, set.table, filter, values)).sort()
  if (ids.length === 0) return undefined
  const folder = join(outputFolder(scale.name), 'faiss')
  const name = digest([set.table, set.fingerprint, filter.where, values]).slice(0, 16)
  const job = {
    ...set.files,
    ids: join(folder, 'ids'),
    asked: filter.correlated ? commonest : sequence(count),
    metric: set.metric,
    grid: EF_GRID,
    target: TARGET_RECALL,
    index: join(folder, `${name}.index`),
  }
  mkdirSync(folder, { recursive: true })
  writeFileSync(job.ids, ids)
  writeFileSync(join(folder, 'job.json'), JSON.stringify(job))
  return JSON.parse(runPython('faiss_limit.py', [join(folder, 'job.json')]))
}
