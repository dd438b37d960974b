import type { Bench } from '../bench.js'
import { ACORN, type Build, ensureIndex, type Index } from '../database/indexes.js'
import { prewarm } from '../database/tables.js'
import { log } from '../log.js'
import { mean, measure, qualityOf } from '../measure/measure.js'
import { type Entry, qualify, type Runner, race } from '../measure/race.js'
import type { DataSet } from '../workload/data-set.js'
import { BANDS, type Band, WORDINGS, type Wording } from '../workload/shapes.js'
import { createWorkload, statement, type Workload } from '../workload/workload.js'
import { prepareSet } from './prepare.js'

export interface ShapeCell {
  wording: string
  kind: Wording['kind']
  band: string
  selectivity: number
  returnedRows: number
  acorn: Entry
  /** A plain search under the integer filter, for as many rows as the wording needs. */
  plainMs: number
  /** The same statement with no vector index; null if that was stopped for being far slower. */
  noIndexMs: number | null
}

export interface ShapesResult {
  rows: number
  build: Build
  /** The plain search for ten rows, by band. */
  plain: Entry[]
  cells: ShapeCell[]
}

/** A document has at most 20 rows, so this many hold ten documents. */
const DOCUMENT_DEPTH = 200
/** The plan with no vector index is stopped at this many times acorn's time, plus the slack. */
export const FAR_SLOWER = { factor: 4, slackMs: 20 }
const QUERY_CANCELED = '57014'

/** The wording's statement and true answers, and how many rows a plain search would need for them. */
async function workloadOf({ session, scale }: Bench, set: DataSet, band: Band, wording: Wording) {
  const filter = set.filters[BANDS.indexOf(band)]!
  const depth = wording.answer === 'documents' ? DOCUMENT_DEPTH : wording.limit
  const plain = await createWorkload(session, set, filter, scale.fewQueries, depth)
  const documentOf = set.columns.find(({ name }) => name === 'document')!.value
  const queries: Workload['queries'] = []
  const needed: number[] = []
  for (const { values, truth } of plain.queries) {
    if (wording.answer === 'documents') {
      const documents = truth.ids.map(documentOf) as number[]
      const ids = [...new Set(documents)].slice(0, wording.limit)
      needed.push(Math.max(wording.limit, documents.indexOf(ids.at(-1)!) + 1))
      queries.push({ values, truth: { count: ids.length, ids } })
    } else if (wording.answer === 'radius') {
      const distance = `SELECT embedding <=> $1 FROM ${set.table} WHERE id = $2`
      const radius = await session.value<number | undefined>(distance, [...values, truth.ids[truth.count - 1] ?? -1])
      queries.push({ values: [...values, radius ?? 1], truth })
    } else queries.push({ values, truth })
  }
  const plainLimit = needed.length > 0 ? Math.round(mean(needed)) : Math.max(10, wording.limit)
  return { workload: { ...plain, text: wording.text(set.table, band), queries }, plainLimit }
}

async function withoutIndex(bench: Bench, { workload, estimateMs }: Runner): Promise<Runner | undefined> {
  const plan = { table: workload.table }
  const timeout = Math.ceil(FAR_SLOWER.factor * estimateMs + FAR_SLOWER.slackMs)
  const session = await bench.use({ ...plan, settings: { statement_timeout: timeout } })
  try {
    const run = await measure(session, workload, { limitSeconds: bench.scale.heatSeconds / 4 })
    return { choice: 'no vector index', plan, workload, quality: qualityOf(run), estimateMs: run.ms }
  } catch (error) {
    if ((error as { code?: string }).code === QUERY_CANCELED) return undefined
    throw error
  }
}

async function measureBand(bench: Bench, set: DataSet, index: Index, band: Band) {
  const { scale } = bench
  const box = { limitSeconds: 3 * scale.heatSeconds, minQueries: 2 }
  const tenRows = await createWorkload(bench.session, set, set.filters[BANDS.indexOf(band)]!, scale.fewQueries)
  const plain = new Map([[10, await qualify(bench, index, tenRows, box)]])
  const cases = []
  for (const wording of WORDINGS) {
    const { workload, plainLimit } = await workloadOf(bench, set, band, wording)
    if (!plain.has(plainLimit)) {
      const longer = { ...tenRows, text: statement(set, tenRows.filter, plainLimit) }
      plain.set(plainLimit, await qualify(bench, index, longer, box))
    }
    const ours = await qualify(bench, index, workload, box)
    cases.push({ wording, ours, plain: plain.get(plainLimit)!, noIndex: await withoutIndex(bench, ours) })
  }
  const runners = [...plain.values(), ...cases.flatMap(({ ours, noIndex }) => (noIndex ? [ours, noIndex] : [ours]))]
  const entries = await race(bench, runners, { turnSeconds: scale.heatSeconds, leastQueries: 1 })
  const entryOf = (runner: Runner) => entries[runners.indexOf(runner)]!
  const cells = cases.map(
    ({ wording, ours, plain, noIndex }): ShapeCell => ({
      wording: wording.title,
      kind: wording.kind,
      band: band.title,
      selectivity: tenRows.selectivity,
      returnedRows: mean(ours.workload.queries.map(({ truth }) => truth.count)),
      acorn: entryOf(ours),
      plainMs: entryOf(plain).ms,
      noIndexMs: noIndex ? entryOf(noIndex).ms : null,
    }),
  )
  return { plain: entries[0]!, cells }
}

export async function prepareShapes(bench: Bench, set: DataSet): Promise<void> {
  if (set.name !== 'shapes') throw new Error('this suite runs only on the set "shapes"')
  await prepareSet(bench, set, [])
  for (const band of BANDS) for (const wording of WORDINGS) await workloadOf(bench, set, band, wording)
}

/** Each wording at each selectivity, beside an integer filter on the same rows and beside no vector index. */
export async function shapes(bench: Bench, set: DataSet): Promise<ShapesResult> {
  await prepareShapes(bench, set)
  const index = await ensureIndex(bench, set, ACORN)
  await prewarm(bench.session, set.table, [index.index])
  const result: ShapesResult = { rows: set.rows, build: index.build, plain: [], cells: [] }
  for (const band of BANDS) {
    const { plain, cells } = await measureBand(bench, set, index, band)
    const worst = cells.reduce((a, b) => (b.acorn.ms > a.acorn.ms ? b : a))
    log(
      `${band.title}: integer ${plain.ms.toFixed(2)} ms; slowest is ${worst.wording}, ${worst.acorn.ms.toFixed(2)} ms`,
    )
    result.plain.push(plain)
    result.cells.push(...cells)
  }
  return result
}
