import { existsSync, readFileSync } from 'node:fs'
import { resolve } from 'node:path'
import { setTimeout } from 'node:timers/promises'
import type { Settings } from '../test/harness/index.js'
import { libraryPath } from '../test/harness/installation.js'
import { recollect, store } from './database/memory.js'
import { MAJOR, Server } from './database/server.js'
import { Session } from './database/session.js'
import { log } from './log.js'
import type { Scale } from './scale.js'
import type { DataSet, Metric } from './workload/data-set.js'
import { openSet } from './workload/sets.js'

export interface BenchOptions {
  /** The acorn library to load, if not the one that `make build` leaves. */
  library?: string
  /** Systems whose indexes are built again even if they could be reused. */
  rebuild?: string[]
  /** Reuses acorn indexes that another build of the library made. */
  keepIndexes?: boolean
  /** Leaves the server running afterwards. */
  stay?: boolean
  metric?: Metric
}

const RECOVERY_SECONDS = 300

/** Waits out the recovery that follows the crash of a backend. */
async function connect({ url }: Server): Promise<Session> {
  for (let waited = 0; ; waited++) {
    try {
      return await Session.open({ connectionString: url })
    } catch (error) {
      if (waited === RECOVERY_SECONDS || (error as { code?: string }).code === 'ECONNREFUSED') throw error
      await setTimeout(1000)
    }
  }
}

/** One run: the server, a session on it, and how much work to do. */
export class Bench {
  /** The indexes that this run has built. */
  readonly built = new Set<string>()
  private installed = false

  private constructor(
    readonly scale: Scale,
    readonly options: BenchOptions,
    readonly server: Server,
    public session: Session,
  ) {}

  static async run<T>(scale: Scale, options: BenchOptions, work: (bench: Bench) => Promise<T>): Promise<T> {
    const path = resolve(options.library ?? libraryPath(MAJOR))
    if (options.library && !existsSync(path)) throw new Error(`${path} does not exist`)
    const server = new Server(scale, path, options.stay)
    await server.open()
    let bench: Bench | undefined
    try {
      bench = new Bench(scale, options, server, await connect(server))
      await bench.session.client.query(readFileSync(new URL('database/setup.sql', import.meta.url), 'utf8'))
      return await work(bench)
    } finally {
      await bench?.session.client.end()
      await server.close()
    }
  }

  /** A data set at this run's scale, or with exactly `rows` rows. */
  open(name: string, rows?: number): DataSet {
    return openSet(name, { maxRows: this.scale.maxRows, rows, metric: this.options.metric })
  }

  /** Keeps other runs off the set's tables meanwhile: they would change which index the planner sees. */
  async withSet<T>(name: string, work: (set: DataSet) => Promise<T>): Promise<T> {
    const set = this.open(name)
    if (!(await this.session.value('SELECT pg_try_advisory_lock(hashtext($1))', [set.table]))) {
      log(`Waiting for another run on ${set.table}`)
      await this.session.rows('SELECT pg_advisory_lock(hashtext($1))', [set.table])
    }
    try {
      return await work(set)
    } finally {
      await this.reconnect()
    }
  }

  /** Creates the extension, anew if its scripts have changed, and returns the library's hash. */
  async installAcorn(): Promise<string> {
    const { extension } = this.server
    if (!extension) throw new Error(`${libraryPath(MAJOR)} does not exist: run make build, or pass --library`)
    if (this.installed) return extension.library
    const installed = await recollect(this.session, 'remembered', 'scripts')
    if (installed !== extension.scripts) await this.session.rows('DROP EXTENSION IF EXISTS acorn CASCADE')
    await this.session.rows('CREATE EXTENSION IF NOT EXISTS acorn_vector CASCADE')
    await store(this.session, 'remembered', 'scripts', extension.scripts)
    this.installed = true
    return extension.library
  }

  /** With `settings` in place of the usual ones. */
  async restart(settings?: Settings): Promise<void> {
    await this.server.restart(settings)
    await this.reconnect()
  }

  private async reconnect(): Promise<void> {
    await this.session.client.end()
    this.session = await connect(this.server)
  }
}
