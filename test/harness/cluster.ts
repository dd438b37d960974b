import * as fs from 'node:fs'
import { join, resolve } from 'node:path'
import { Daemon, freePort, removeAfterExit, waitFor } from '../../ts-client/src/testing/daemon.js'
import { initdb, loopbackUrl, readPidFile, waitUntilReady } from '../../ts-client/src/testing/postmaster.js'
import { administer } from '../../ts-client/src/testing/server.js'
import { type ProgramOutput, runAsServerUser, serverDirectory } from '../../ts-client/src/testing/server-user.js'
import { Database, type DatabaseOptions } from './database.js'
import { defaultMajor, libraryPath, placeLibrary, stageInstallation } from './installation.js'

export type Settings = Record<string, string | number | boolean>

export interface ClusterOptions {
  major?: number
  settings?: Settings
  checksums?: boolean
  initdbArgs?: readonly string[]
  /** Keeps the cluster here, with PostgreSQL's own default settings; the next start finds its data again. */
  directory?: string
  port?: number
  /** The superuser's. With none, the server trusts every local connection. */
  password?: string
  /** The acorn.so to load. Default: the one built for this major. */
  library?: string
  /** Leaves the server running when this process ends. Needs `directory`. */
  detached?: boolean
}

/** What a server that will be thrown away runs with. */
export const throwawaySettings: Settings = { fsync: false, shared_buffers: '256MB', jit: false }

/** Autovacuum stays on, as `doctor` expects, but does not come to change a table or its statistics in mid-test. */
const testSettings: Settings = { ...throwawaySettings, autovacuum_naptime: '20d' }

const SETTINGS_FILE = 'harness.conf'

/** Creates a cluster, or reopens the one in `directory`, and starts it on 127.0.0.1. */
export async function startCluster(options: ClusterOptions = {}): Promise<Cluster> {
  return Cluster.launch(options, async (cluster) => {
    if (!fs.existsSync(join(cluster.dataDirectory, 'PG_VERSION'))) await cluster.initdb()
  })
}

/** A PostgreSQL server with its own installation, data directory and port. */
export class Cluster {
  readonly major: number
  readonly url: string
  /** Holds the data directory, the log and the installation. The server's user may write here. */
  readonly directory: string
  readonly dataDirectory: string
  readonly binDirectory: string
  readonly #libraryDirectory: string
  readonly #databases: Database[] = []
  readonly #cancelRemoval?: () => void
  #settings: Settings
  #postmaster?: Daemon

  private constructor(
    private readonly options: ClusterOptions,
    readonly port: number,
  ) {
    this.major = options.major ?? defaultMajor
    this.url = loopbackUrl(port, options.password)
    this.directory = serverDirectory(options.directory && resolve(options.directory))
    this.dataDirectory = join(this.directory, 'data')
    if (!options.directory) this.#cancelRemoval = removeAfterExit(this.directory)
    const running = runningPostmaster(this.dataDirectory)
    if (running) throw new Error(`a server (process ${running}) is already running in ${this.directory}`)
    const { bin, lib } = stageInstallation(this.major, join(this.directory, 'install'), options.library)
    this.binDirectory = bin
    this.#libraryDirectory = lib
    this.#settings = { ...(options.directory ? {} : testSettings), ...options.settings }
  }

  /** Starts a cluster whose data directory `prepare` fills. */
  static async launch(options: ClusterOptions, prepare: (cluster: Cluster) => Promise<unknown>): Promise<Cluster> {
    const cluster = new Cluster(options, options.port ?? (await freePort()))
    try {
      await prepare(cluster)
      await cluster.start()
    } catch (error) {
      await cluster.destroy()
      throw error
    }
    return cluster
  }

  async initdb(): Promise<void> {
    const { checksums, password, initdbArgs = [] } = this.options
    // PostgreSQL 18 turns checksums on by default.
    const checksumArgs = checksums ? ['-k'] : this.major >= 18 ? ['--no-data-checksums'] : []
    await initdb(this.binDirectory, this.directory, { password, args: [...checksumArgs, ...initdbArgs] })
    fs.appendFileSync(join(this.dataDirectory, 'postgresql.conf'), `include_if_exists '${SETTINGS_FILE}'\n`)
  }

  /** Resolves once the server accepts connections, after recovery if it needs any. */
  async start(): Promise<void> {
    if (this.#postmaster?.running) return
    const settings = { listen_addresses: '127.0.0.1', port: this.port, unix_socket_directories: '', ...this.#settings }
    const lines = Object.entries(settings).map(([name, value]) => {
      return `${name} = '${String(value).replace(/['\\]/g, '$&$&')}'\n`
    })
    const file = join(this.dataDirectory, SETTINGS_FILE)
    fs.writeFileSync(file, lines.join(''))
    fs.chmodSync(file, 0o644)

    const postmaster = new Daemon(join(this.binDirectory, 'postgres'), ['-D', this.dataDirectory], {
      cwd: this.directory,
      log: join(this.directory, 'server.log'),
      orphanSignal: this.options.detached ? undefined : this.options.directory ? 'INT' : 'QUIT',
    })
    this.#postmaster = postmaster
    await waitUntilReady(postmaster, this.dataDirectory, () => this.log())
  }

  async stop(mode: 'fast' | 'immediate' = 'fast'): Promise<void> {
    await this.#postmaster?.end(mode === 'fast' ? 'SIGINT' : 'SIGQUIT')
  }

  async restart(settings: Settings = {}): Promise<void> {
    await this.stop()
    this.#settings = { ...this.#settings, ...settings }
    await this.start()
  }

  /** Replaces acorn.so as a package does: open sessions keep the library that they loaded. */
  installLibrary(library = libraryPath(this.major)): void {
    placeLibrary(library, this.#libraryDirectory)
  }

  /** `kill -9` to every process of this cluster. `start` then runs crash recovery. */
  async kill(): Promise<void> {
    await this.#postmaster?.kill()
  }

  /** Stops the server and deletes its files, unless it was given a `directory`. */
  async destroy(): Promise<void> {
    await this.disconnect()
    await this.stop(this.options.directory ? 'fast' : 'immediate')
    if (!this.options.directory) fs.rmSync(this.directory, { recursive: true, force: true })
    this.#cancelRemoval?.()
  }

  /** Ends the connections of every handle that this cluster gave out. */
  async disconnect(): Promise<void> {
    await Promise.all(this.#databases.map((database) => database.close()))
  }

  log(): string {
    return fs.readFileSync(join(this.directory, 'server.log'), 'utf8')
  }

  async createDatabase(options?: DatabaseOptions): Promise<Database> {
    return this.#track(await Database.create(this, options))
  }

  /** A new handle on a database that exists. */
  database(name = 'postgres'): Database {
    return this.#track(new Database(this, name))
  }

  /** Runs one of this major's programs, with the PG* variables pointing here. */
  run(
    program: string,
    args: readonly string[] = [],
    { input, database = 'postgres' }: { input?: string | Buffer; database?: string } = {},
  ): Promise<ProgramOutput> {
    const { env } = new Database(this, database)
    return runAsServerUser(join(this.binDirectory, program), args, { cwd: this.directory, env, input })
  }

  /** A streaming hot standby of this cluster, which inherits its settings. */
  standby({ settings }: { settings?: Settings } = {}): Promise<Cluster> {
    const options = { major: this.major, library: this.options.library, settings: { ...this.#settings, ...settings } }
    return Cluster.launch(options, ({ dataDirectory }) =>
      this.run('pg_basebackup', ['-D', dataDirectory, '--write-recovery-conf', '--checkpoint=fast', '--no-sync']),
    )
  }

  /** Resolves once `standby` has replayed all that this cluster has logged so far. */
  async waitForReplay(standby: Cluster): Promise<void> {
    // A commit flushes the WAL before it, which a vacuum, having no transaction id, leaves in memory.
    const [marker] = await administer(this, "SELECT pg_logical_emit_message(true, 'harness', '') AS lsn")
    const replayed = async () => {
      const [row] = await administer(standby, 'SELECT pg_last_wal_replay_lsn() >= $1 AS done', [marker!.lsn])
      return row!.done
    }
    await waitFor('the standby to catch up', replayed, 600)
  }

  async promote(): Promise<void> {
    await this.run('pg_ctl', ['promote', '--wait', '--timeout=600', '-D', this.dataDirectory])
  }

  /** Stops this cluster and returns a copy that pg_upgrade took to `major`. */
  async upgrade(major: number): Promise<Cluster> {
    await this.stop()
    const { checksums, initdbArgs } = this.options
    return Cluster.launch({ major, checksums, initdbArgs, settings: this.#settings }, async (next) => {
      await next.initdb()
      const from = ['-b', this.binDirectory, '-d', this.dataDirectory, '-p', String(this.port)]
      const to = ['-B', next.binDirectory, '-D', next.dataDirectory, '-P', String(next.port)]
      await runAsServerUser(join(next.binDirectory, 'pg_upgrade'), [...from, ...to, '-U', 'postgres', '--no-sync'], {
        cwd: next.directory,
      })
    })
  }

  #track(database: Database): Database {
    this.#databases.push(database)
    return database
  }
}

/** Stops the server that another process left running in a cluster's `directory`, if there is one. */
export async function stopDetachedCluster(directory: string): Promise<void> {
  const running = () => runningPostmaster(join(directory, 'data'))
  const pid = running()
  if (pid) process.kill(pid, 'SIGINT')
  await waitFor('the server to stop', () => !running(), 600)
}

/** The id of the server that is running in a data directory, if one is. */
export function runningPostmaster(dataDirectory: string): number | undefined {
  const { pid } = readPidFile(dataDirectory)
  try {
    // The id in a stale file may belong to another process by now.
    return fs.readFileSync(`/proc/${pid}/cmdline`, 'utf8').includes(dataDirectory) ? pid : undefined
  } catch {
    return undefined
  }
}
