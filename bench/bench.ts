import { existsSync, readFileSync } from 'node:fs'
import { resolve } from 'node:path'
import { setTimeout } from 'node:timers/promises'
import type pg from 'pg'
import type { Settings } from '../test/harness/index.js'
import { libraryPath } from '../test/harness/installation.js'
import type { System } from './database/indexes.js'
import { recollect, store } from './database/memory.js'
import { hashFiles, MAJOR, Server } from './database/server.js'
import { type Plan, Session } from './database/session.js'
import { log } from './log.js'
import type { Scale } from './scale.js'
import type { DataSet, Metric } from './workload/data-set.js'
import { openSet } from './workload/sets.js'

export interface BenchOptions {
  /** The acorn library to load, if not the one that `make build` leaves. */
  library?: string
  /** A second acorn library to measure. */
  baseline?: string
  /** Only these filters, where a suite has a choice. */
  filters?: string[]
  /** Peers to leave out. */
  without?: System[]
  /** Systems whose indexes are built again even if they could be reused. */
  rebuild?: System[]
  /** Reuses acorn indexes that another build of the library made. */
  keepIndexes?: boolean
  /** The server's name, if not the scale's. */
  server?: string
  /** Leaves the server running afterwards. */
  stay?: boolean
  metric?: Metric
}

const RECOVERY_SECONDS = 300
/** Every library serves the SQL objects of this version, since it must run before `ALTER EXTENSION UPDATE`. */
const FIRST_VERSION = '0.1.0'
const COPY = 'scratch_copy'

/** Waits out the recovery that follows the crash of a backend. */
async function connect(config: pg.ClientConfig): Promise<Session> {
  for (let waited = 0; ; waited++) {
    try {
      return await Session.open(config)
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
  private database = 'postgres'
  /** A backend can hold only one acorn library, so the baseline has a connection of its own. */
  private baselineSession?: Session

  private constructor(
    readonly scale: Scale,
    readonly options: BenchOptions,
    readonly server: Server,
    public session: Session,
  ) {}

  static async run<T>(scale: Scale, options: BenchOptions, work: (bench: Bench) => Promise<T>): Promise<T> {
    for (const path of [options.library, options.baseline]) {
      if (path && !existsSync(path)) throw new Error(`${resolve(path)} does not exist`)
    }
    const server = new Server(
      options.server ?? scale.name,
      resolve(options.library ?? libraryPath(MAJOR)),
      options.stay,
    )
    await server.open()
    let bench: Bench | undefined
    try {
      bench = new Bench(scale, options, server, await connect({ connectionString: server.url() }))
      return await work(bench)
    } finally {
      await bench?.disconnect()
      await server.close()
    }
  }

  /** A data set at this run's scale, or with exactly `rows` rows. */
  open(name: string, rows?: number): DataSet {
    return openSet(name, { maxRows: this.scale.maxRows, rows, metric: this.options.metric })
  }

  /** Enters the set's database, and keeps other runs out meanwhile: they would change which index the planner sees. */
  async withSet<T>(name: string, work: (set: DataSet) => Promise<T>): Promise<T> {
    const set = this.open(name)
    if (!(await this.session.value('SELECT true FROM pg_database WHERE datname = $1', [set.name]))) {
      await this.session.rows(`CREATE DATABASE ${set.name}`)
    }
    await this.reconnect(set.name)
    try {
      if (!(await this.session.value('SELECT pg_try_advisory_lock(hashtext($1))', [set.table]))) {
        log(`Waiting for another run on ${set.table}`)
        await this.session.rows('SELECT pg_advisory_lock(hashtext($1))', [set.table])
      }
      await this.session.client.query(readFileSync(new URL('database/setup.sql', import.meta.url), 'utf8'))
      return await work(set)
    } finally {
      await this.reconnect('postgres')
    }
  }

  /** Runs `work` in a copy of the set's database, so that writes leave the kept tables and indexes as they were. */
  async onCopy<T>(work: () => Promise<T>): Promise<T> {
    const original = this.database
    await this.reconnect('postgres')
    await this.session.rows(`DROP DATABASE IF EXISTS ${COPY}`)
    log(`Copying the database ${original}`)
    await this.session.rows(`CREATE DATABASE ${COPY} TEMPLATE ${original} STRATEGY FILE_COPY`)
    await this.reconnect(COPY)
    try {
      return await work()
    } finally {
      await this.reconnect(original)
      await this.session.rows(`DROP DATABASE ${COPY} WITH (FORCE)`)
    }
  }

  async sessionOf({ baseline }: Pick<Plan, 'baseline'>): Promise<Session> {
    return baseline ? this.connectBaseline() : this.session
  }

  /** The session that runs the plan, set up for it. */
  async use(plan: Plan): Promise<Session> {
    const session = await this.sessionOf(plan)
    await session.use(plan)
    return session
  }

  async hasVectorChord(): Promise<boolean> {
    return /\bvchord\b/.test(await this.session.value('SHOW shared_preload_libraries'))
  }

  /** What this run measures beside acorn. */
  async rivals(): Promise<Exclude<System, 'acorn'>[]> {
    const { baseline, without = [] } = this.options
    const present = { baseline, pgvector: true, vectorchord: await this.hasVectorChord() }
    if (!present.vectorchord) log('VectorChord is not installed in this server, and is left out')
    return (['baseline', 'pgvector', 'vectorchord'] as const).filter((name) => present[name] && !without.includes(name))
  }

  /** Creates the system's extension, and returns a name for its build: an index of another build is made again. */
  async install(system: System): Promise<string> {
    switch (system) {
      case 'acorn':
        return this.installAcorn()
      case 'baseline':
        await this.connectBaseline()
        return hashFiles([this.options.baseline!])
      case 'vectorchord':
        await this.session.rows('CREATE EXTENSION IF NOT EXISTS vchord')
        return system
      case 'pgvector':
        return system
    }
  }

  /** With `settings` in place of the usual ones. */
  async restart(settings?: Settings): Promise<void> {
    await this.server.restart(settings)
    await this.reconnect(this.database)
  }

  /** Makes the extension anew if its scripts have changed. */
  private async installAcorn(): Promise<string> {
    const { extension } = this.server
    if (!extension) throw new Error(`${libraryPath(MAJOR)} does not exist: run make build, or pass --library`)
    const installed = await recollect(this.session, 'remembered', 'scripts')
    if (installed === extension.scripts) return extension.library
    if (installed) await this.session.rows('DROP EXTENSION IF EXISTS acorn CASCADE')
    await this.session.rows('CREATE EXTENSION IF NOT EXISTS acorn_vector CASCADE')
    for (const name of ['acorn', 'acorn_vector']) await this.session.rows(`ALTER EXTENSION ${name} UPDATE`)
    await store(this.session, 'remembered', 'scripts', extension.scripts)
    await this.baselineSession?.client.end()
    this.baselineSession = undefined
    return extension.library
  }

  private async connectBaseline(): Promise<Session> {
    if (this.baselineSession) return this.baselineSession
    for (const name of ['acorn', 'acorn_vector']) {
      await this.session.rows(`CREATE EXTENSION IF NOT EXISTS ${name} VERSION '${FIRST_VERSION}'`)
    }
    // A library name with no folder is looked up along dynamic_library_path, which each connection can set.
    await this.session.rows("UPDATE pg_proc SET probin = 'acorn' WHERE probin = '$libdir/acorn'")
    const folder = this.server.stageBaseline(this.options.baseline!).replace(/[\\\s]/g, '\\$&')
    const options = `-c dynamic_library_path=${folder}:$libdir`
    this.baselineSession = await connect({ connectionString: this.server.url(this.database), options })
    return this.baselineSession
  }

  private async disconnect(): Promise<void> {
    await Promise.all([this.session, this.baselineSession].map((session) => session?.client.end()))
    this.baselineSession = undefined
  }

  private async reconnect(database: string): Promise<void> {
    await this.disconnect()
    this.database = database
    this.session = await connect({ connectionString: this.server.url(database) })
  }
}
