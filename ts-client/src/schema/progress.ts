import { type Db, run } from '../sql/run.js'

export interface BuildProgress {
  index: string
  /** PostgreSQL's name for the phase; or `waiting for another build`, `starting` or `done`. */
  phase: string
  /** Work done in this phase, in `unit`s. Both counts are 0 in a phase that has no measure. */
  done: number
  total: number
  unit: 'blocks' | 'rows' | 'transactions'
}

interface ProgressRow {
  phase: string | null
  blocks: [number, number]
  rows: [number, number]
  transactions: [number, number]
}

const POLL_MS = 200

export function milestone(index: string, phase: string): BuildProgress {
  return { index, phase, done: 0, total: 0, unit: 'rows' }
}

/**
 * Reports the build that backend `pid` runs, until the returned function is called.
 *
 * A poll is never awaited: when `monitor` has no second connection it queues behind the build.
 */
export function watchProgress(
  monitor: Db,
  pid: number,
  index: string,
  onProgress: (progress: BuildProgress) => void,
): () => void {
  let stopped = false
  let timer: NodeJS.Timeout
  const poll = async () => {
    const [row] = await run<ProgressRow>(
      monitor,
      `SELECT phase, ARRAY[blocks_done, blocks_total]::float8[] AS blocks,
         ARRAY[tuples_done, tuples_total]::float8[] AS rows, ARRAY[lockers_done, lockers_total]::float8[] AS transactions
       FROM pg_stat_progress_create_index WHERE pid = $1`,
      [pid],
    )
    if (stopped || !row?.phase) return
    const unit = unitOf(row.phase, row)
    const [done, total] = row[unit]
    onProgress({ index, phase: row.phase, done, total, unit })
  }
  const schedule = () => {
    // A failed report must not fail the build.
    if (!stopped) timer = setTimeout(() => void poll().then(schedule, schedule), POLL_MS)
  }
  schedule()
  return () => {
    stopped = true
    clearTimeout(timer)
  }
}

/** The view keeps the counts of earlier phases, so the phase decides which pair is current. */
function unitOf(phase: string, { rows }: ProgressRow): BuildProgress['unit'] {
  if (phase.startsWith('waiting')) return 'transactions'
  return phase.includes('scanning') || rows[1] === 0 ? 'blocks' : 'rows'
}
