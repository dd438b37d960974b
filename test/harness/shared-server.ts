import { basename } from 'node:path'
import { chooseServer } from '../../ts-client/src/testing/choose.js'
import { startContainer } from '../../ts-client/src/testing/container.js'
import { administer, givenServer, type RunningServer } from '../../ts-client/src/testing/server.js'
import { startCluster } from './cluster.js'
import { Database, type DatabaseOptions, type Server } from './database.js'
import { defaultMajor, extensionScripts, libraryPath } from './installation.js'

/** Carries the server from Vitest's main process to its workers. */
const HANDOVER = 'ACORN_SHARED_SERVER'

/** Vitest's global set-up: provides the server that a run's test files share. */
export async function setup(): Promise<() => Promise<void>> {
  const server = await startServer()
  const [row] = await administer(server, "SELECT current_setting('server_version_num')::int / 10000 AS major")
  if (row!.major !== defaultMajor) {
    await server.stop()
    throw new Error(`the server runs PostgreSQL ${row!.major}, not ${defaultMajor}; set ACORN_PG_MAJOR to match`)
  }
  process.env[HANDOVER] = server.url
  return () => stopAndReportCrashes(server)
}

async function startServer(): Promise<RunningServer> {
  const { url, image } = await chooseServer(`acorn:${defaultMajor}`)
  if (url) return givenServer(url)
  if (image) return startImage(image)
  const cluster = await startCluster()
  return { url: cluster.url, log: () => cluster.log(), stop: () => cluster.destroy() }
}

// The checkout's build replaces the image's, so that an old image cannot pass for new code.
function startImage(image: string): Promise<RunningServer> {
  console.log(`The shared server runs in a container of ${image}.`)
  const extensions = `/usr/share/postgresql/${defaultMajor}/extension`
  return startContainer(image, {
    // As in a local cluster: tests connect as roles that have no password.
    environment: { POSTGRES_HOST_AUTH_METHOD: 'trust', POSTGRES_INITDB_ARGS: '--locale=C.UTF-8' },
    files: [
      { source: libraryPath(defaultMajor), target: `/usr/lib/postgresql/${defaultMajor}/lib/acorn.so` },
      ...extensionScripts().map((source) => ({ source, target: `${extensions}/${basename(source)}` })),
    ],
  })
}

// The server restarts by itself after a backend crashes, so a test that expects an error could miss the crash.
async function stopAndReportCrashes(server: RunningServer): Promise<void> {
  const crashes = server.log().match(/^.*was terminated by signal.*(\n.*DETAIL.*)?/gm)
  await server.stop()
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
