import * as fs from 'node:fs'
import { join } from 'node:path'
import { Daemon, freePort, waitFor } from '../../ts-client/src/testing/daemon.js'
import { serverDirectory } from '../../ts-client/src/testing/server-user.js'
import type { Database } from './database.js'
import { cacheDirectory } from './installation.js'

export interface PgBouncer {
  url: string
  config: Database['config']
  stop(): Promise<void>
}

/** A real PgBouncer in front of one database. By default all its clients take turns on one server connection. */
export async function startPgBouncer(
  database: Database,
  { poolMode = 'transaction', poolSize = 1 }: { poolMode?: 'session' | 'transaction'; poolSize?: number } = {},
): Promise<PgBouncer> {
  const directory = serverDirectory()
  const port = await freePort()
  const { host, user, password } = database.config
  const target = `host=${host} port=${database.config.port} user=${user}${password ? ` password='${password.replaceAll("'", "''")}'` : ''}`
  const ini = join(directory, 'pgbouncer.ini')
  fs.writeFileSync(
    ini,
    `[databases]
* = ${target}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = ${port}
unix_socket_dir =
auth_type = any
pool_mode = ${poolMode}
default_pool_size = ${poolSize}
`,
  )
  fs.chmodSync(ini, 0o644)

  const log = join(directory, 'pgbouncer.log')
  const program =
    ['/', join(cacheDirectory(), 'pgbouncer')].map((root) => join(root, 'usr/sbin/pgbouncer')).find(fs.existsSync) ??
    'pgbouncer'
  const daemon = new Daemon(program, [ini], { cwd: directory, log, orphanSignal: 'KILL' })
  await waitFor('PgBouncer to start', () => {
    const output = fs.readFileSync(log, 'utf8')
    if (!daemon.running) throw new Error(`PgBouncer did not start:\n${output}`)
    return output.includes('process up')
  })

  return {
    url: `postgres://${encodeURIComponent(user)}@127.0.0.1:${port}/${encodeURIComponent(database.name)}`,
    config: { host: '127.0.0.1', port, user, database: database.name },
    async stop() {
      await daemon.end('SIGKILL')
      fs.rmSync(directory, { recursive: true, force: true })
    },
  }
}
