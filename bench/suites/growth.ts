import type { Bench } from '../bench.js'
import { ACORN, type Build, ensureIndex } from '../database/indexes.js'
import { ensureTable, prewarm } from '../database/tables.js'
import { type AcornResult, tuneAcorn } from '../measure/acorn.js'
import { type DataSet, filtersNamed } from '../workload/data-set.js'
import { type FilterLabel, labelOf } from '../workload/workload.js'
import { createWorkloads } from './prepare.js'

export interface GrowthStep {
  rows: number
  heapBytes: number
  build: Build
  filters: (FilterLabel & AcornResult)[]
}

export interface GrowthResult {
  steps: GrowthStep[]
}

const FILTERS = ['none', 'label', 'negative']

export async function growthTable(bench: Bench, { source }: DataSet, rows: number) {
  const set = bench.open(source, rows)
  await ensureTable(bench.session, set)
  return { set, workloads: await createWorkloads(bench, set, filtersNamed(set, FILTERS)) }
}

/** acorn alone, as the table grows. */
export async function growth(bench: Bench, original: DataSet): Promise<GrowthResult> {
  const steps: GrowthStep[] = []
  for (const rows of bench.scale.growthRows) {
    const { set, workloads } = await growthTable(bench, original, rows)
    const index = await ensureIndex(bench, set, ACORN)
    await prewarm(bench.session, set.table, [index.index])
    const filters: GrowthStep['filters'] = []
    for (const workload of workloads) {
      filters.push({ ...labelOf(workload), ...(await tuneAcorn(bench, index, workload)) })
    }
    steps.push({ rows, heapBytes: await bench.session.bytes(set.table), build: index.build, filters })
  }
  return { steps }
}
