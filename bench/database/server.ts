import { createHash } from 'node:crypto'
import {
  chmodSync,
  copyFileSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  writeFileSync,
} from 'node:fs'
import { totalmem } from 'node:os'
import { join } from 'node:path'
import { runningPostmaster, stopDetachedCluster } from '../../test/harness/cluster.js'
import { cacheDirectory, checkout, type Settings, startCluster } from '../../test/harness/index.js'
import { findInstallation, stageInstallation } from '../../test/harness/installation.js'

export const MAJOR = 17

/** Everything else, planner costs included, is at PostgreSQL's defaults. */
const SETTINGS = {
  // The passages and every system's index of them take 8 GB.
  shared_buffers: `${Math.min(10_240, Math.floor((0.45 * totalmem()) / 2 ** 20))}MB`,
  max_wal_size: '8GB',
  checkpoint_timeout: '1h',
  synchronous_commit: 'off',
  autovacuum: 'off',
  jit: 'off',
}

const PORTS = { full: 54317, quick: 54318 }

/** Other servers take a port that follows from their name, below those that Linux hands out by itself. */
function portOf(name: string): number {
  if (name === 'full' || name === 'quick') return PORTS[name]
  return 20_000 + (createHash('sha256').update(name).digest().readUInt32LE() % 10_000)
}

/** VectorChord works only when preloaded. */
function preloads(): Settings {
  const installed = existsSync(join(findInstallation(MAJOR).share, 'extension', 'vchord.control'))
  return installed ? { shared_preload_libraries: 'vchord' } : {}
}

/** Hashes of one build of the extension. */
export interface Extension {
  library: string
  scripts: string
}

export function hashFiles(paths: string[]): string {
  const hash = createHash('sha256')
  for (const path of paths) hash.update(readFileSync(path))
  return hash.digest('hex').slice(0, 12)
}

function identify(library: string): Extension | undefined {
  if (!existsSync(library)) return undefined
  const folder = join(checkout, 'sql')
  const scripts = readdirSync(folder).filter((name) => name.includes('--'))
  return { library: hashFiles([library]), scripts: hashFiles(scripts.sort().map((name) => join(folder, name))) }
}

/** The benchmark's own server. Its data outlive it, so tables and indexes are built once. */
export class Server {
  /** Undefined if the library has not been built. */
  readonly extension: Extension | undefined
  private readonly directory: string
  private readonly port: number

  constructor(
    name: string,
    private readonly library: string,
    private stay = false,
  ) {
    this.directory = join(cacheDirectory(), `bench-${name}`)
    this.port = portOf(name)
    this.extension = identify(library)
  }

  url(database = 'postgres'): string {
    return `postgres://postgres@127.0.0.1:${this.port}/${database}`
  }

  /** Copies a second acorn library to where the server can read it, and returns the folder. */
  stageBaseline(library: string): string {
    const folder = join(this.directory, 'baseline')
    mkdirSync(folder, { recursive: true })
    chmodSync(folder, 0o755)
    // Renamed into place, since a backend may have the old file mapped.
    copyFileSync(library, join(folder, 'next'))
    chmodSync(join(folder, 'next'), 0o644)
    renameSync(join(folder, 'next'), join(folder, 'acorn.so'))
    return folder
  }

  /** A server that was left running is reused, warm: new connections load the new library. */
  async open(): Promise<void> {
    if (!runningPostmaster(join(this.directory, 'data'))) return this.start()
    this.stay = true
    const stamp = this.stamp()
    if (!this.extension || (existsSync(stamp.path) && readFileSync(stamp.path, 'utf8') === stamp.text)) return
    stageInstallation(MAJOR, join(this.directory, 'install'), this.library)
    writeFileSync(stamp.path, stamp.text)
  }

  async close(): Promise<void> {
    if (!this.stay) await this.stop()
  }

  /** With `settings` in place of the usual ones. */
  async restart(settings?: Settings): Promise<void> {
    await this.stop()
    await this.start(settings)
  }

  stop(): Promise<void> {
    return stopDetachedCluster(this.directory)
  }

  private async start(settings?: Settings): Promise<void> {
    const { directory, port, library, stay: detached } = this
    await startCluster({
      major: MAJOR,
      directory,
      port,
      library,
      detached,
      settings: { ...SETTINGS, ...preloads(), ...settings },
    })
    const { path, text } = this.stamp()
    writeFileSync(path, text)
  }

  /** Records which build is in the server's installation. */
  private stamp() {
    return { path: join(this.directory, 'extension.json'), text: JSON.stringify(this.extension ?? null) }
  }
}
