// A server to try things in, which keeps its data and outlives this command. Run by scripts/server.sh.
import * as fs from 'node:fs'
import { join } from 'node:path'
import { parseArgs } from 'node:util'
import { startCluster, stopDetachedCluster } from './cluster.js'
import { cacheDirectory, defaultMajor, findInstallation, libraryPath } from './installation.js'

const USAGE = `usage: scripts/server.sh start|stop|destroy [options]

start replaces a running server, so it also loads a new build. The data stays until destroy.

  --major N        PostgreSQL major (default ${defaultMajor})
  --library FILE   the library to load (default: that of make build)
  --port N         default 15400 + major; each port has its own data
  -c NAME=VALUE    a server setting; may be repeated`

async function main() {
  const { values, positionals } = parseArgs({
    allowPositionals: true,
    options: {
      major: { type: 'string', default: String(defaultMajor) },
      library: { type: 'string' },
      port: { type: 'string' },
      set: { type: 'string', short: 'c', multiple: true, default: [] },
    },
  })
  const [command = ''] = positionals
  const major = Number(values.major)
  const port = Number(values.port ?? 15_400 + major)
  if (!['start', 'stop', 'destroy'].includes(command) || !Number.isInteger(port)) throw new Error(USAGE)
  const library = values.library ?? libraryPath(major)
  if (command === 'start' && !fs.existsSync(library)) throw new Error(`${library} does not exist; run make build`)

  const directory = join(cacheDirectory(), 'servers', String(port))
  await stopDetachedCluster(directory)

  if (command === 'destroy') fs.rmSync(directory, { recursive: true, force: true })
  if (command !== 'start') return
  const settings = Object.fromEntries(values.set.map((setting) => setting.split(/=(.*)/s)))
  const { url } = await startCluster({ major, port, library, directory, settings, detached: true })
  console.log(`${findInstallation(major).bin}/psql ${url}\nlog: ${directory}/server.log`)
}

main().catch((error: Error) => {
  console.error(error.message)
  process.exitCode = 1
})
