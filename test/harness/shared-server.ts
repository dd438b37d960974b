import { type Cluster, startCluster } from './cluster.js'
import { administer, Database, type DatabaseOptions, type Server } from './database.js'
import { defaultMajor } from './installation.js'

/** Carries the server from Vitest's main process to its workers. */
const HANDOVER = 'ACORN_SHARED_SERVER'

/** Vitest's global set-up: provides the server that a run's test files share. */
export async function setup(): Promise<() => Promise<void>> {
  const { url, stop } = await startServer()
  const [row] = await administer({ url }, "SELECT current_setting('server_version_num')::int / 10000 AS major")
  if (row!.major !== defaultMajor) {
    await stop()
    throw new Error(`the server runs PostgreSQL ${row!.major}, not ${defaultMajor}; set ACORN_PG_MAJOR to match`)
  }
  process.env[HANDOVER] = url
  return stop
}

async function startServer(): Promise<{ url: string; stop(): Promise<void> }> {
  if (process.env.ACORN_TEST_URL) return { url: process.env.ACORN_TEST_URL, stop: async () => {} }
  const cluster = await startCluster()
  return { url: cluster.url, stop: () => stopAndReportCrashes(cluster) }
}

// The server restarts by itself after a backend crashes, so a test that expects an error could miss the crash.
async function stopAndReportCrashes(cluster: Cluster): Promise<void> {
  const crashes = cluster.log().match(/^.*was terminated by signal.*(\n.*DETAIL.*)?/gm)
  await cluster.destroy()
  if (crashes) {
    console.error(`A process of the shared server crashed:\n${crashes.join('\n')}`)
    process.exitCode = 1
  }
}

/** A new database on the shared server. The caller drops it. */
export function createDatabase(options?: DatabaseOptions): Promise<Database> {
  const url = process.env[HANDOVER]
  if (!url) throw new Error('only a Vitest run has a shared server; use startCluster()')
  const server: Server = { url, major: defaultMajor }
  return Database.create(server, options)
}
