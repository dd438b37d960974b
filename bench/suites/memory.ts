import type { Bench } from '../bench.js'
import { ACORN, AMPLE_MEMORY, type Build, ensureIndex } from '../database/indexes.js'
import { prewarm } from '../database/tables.js'
import { type Explained, measureAcorn } from '../measure/acorn.js'
import { type DataSet, filtersNamed } from '../workload/data-set.js'
import { prepareSet } from './prepare.js'

interface BuildUnder {
  memory: string
  build: Build
  /** The 1 of 12 filter at default settings: a cramped build must not give a worse index. */
  search: Explained
}

export interface MemoryResult {
  rows: number
  ample: BuildUnder
  bounded: BuildUnder
}

const DEFAULT_MEMORY = '64MB'

/** The same build with ample `maintenance_work_mem` and with PostgreSQL's default. */
export async function memory(bench: Bench, set: DataSet): Promise<MemoryResult> {
  const [workload] = await prepareSet(bench, set, filtersNamed(set, ['label']))
  const buildUnder = async (suffix: string, memory: string): Promise<BuildUnder> => {
    const index = await ensureIndex(bench, set, { ...ACORN, suffix, memory })
    await prewarm(bench.session, set.table, [index.index])
    return { memory, build: index.build, search: await measureAcorn(bench, index, workload!) }
  }
  return {
    rows: set.rows,
    ample: await buildUnder(ACORN.suffix, AMPLE_MEMORY),
    bounded: await buildUnder('acorn_bounded', DEFAULT_MEMORY),
  }
}
