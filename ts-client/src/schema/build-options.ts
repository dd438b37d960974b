import type { Kysely } from 'kysely'
import type { BuildProgress } from './progress.js'

export interface BuildOptions {
  /** Called about five times a second. It needs a second connection: see `monitor`. */
  onProgress?: (progress: BuildProgress) => void
  /** Called with what the owner of a new index should know, such as a limit that it puts on the table. */
  onNote?: (note: string) => void
  /** A pooled handle to watch and cancel the build from, when `db` is a single connection or a transaction. */
  monitor?: Pick<Kysely<unknown>, 'isTransaction'>
  /** Cancels the build. */
  signal?: AbortSignal
  /** `maintenance_work_mem` for this build, such as `'2GB'`. */
  maintenanceWorkMem?: string
  /** `max_parallel_maintenance_workers` for this build. */
  parallelWorkers?: number
}
