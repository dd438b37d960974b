import { execFileSync } from 'node:child_process'
import { randomBytes } from 'node:crypto'
import * as fs from 'node:fs'
import { join } from 'node:path'
import { AcornError } from '../error.js'
import { Daemon, freePort, removeAfterExit } from './daemon.js'
import { initdb, loopbackUrl, waitUntilReady } from './postmaster.js'
import type { RunningServer } from './server.js'
import { serverDirectory } from './server-user.js'

/** A throwaway cluster of the installation that `pgConfig` names. It ends with this process at the latest. */
export async function startLocalServer(pgConfig: string): Promise<RunningServer> {
  const bin = serverPrograms(pgConfig)
  const directory = serverDirectory()
  const cancelRemoval = removeAfterExit(directory)
  const data = join(directory, 'data')
  const logFile = join(directory, 'server.log')
  const log = () => fs.readFileSync(logFile, 'utf8')
  let postmaster: Daemon | undefined
  const stop = async () => {
    await postmaster?.end('SIGQUIT')
    fs.rmSync(directory, { recursive: true, force: true })
    cancelRemoval()
  }

  try {
    const password = randomBytes(12).toString('hex')
    await initdb(bin, directory, { password })
    const port = await freePort()
    const args = ['-D', data, '-h', '127.0.0.1', '-p', String(port), '-k', '', '-c', 'fsync=off']
    postmaster = new Daemon(join(bin, 'postgres'), args, { cwd: directory, log: logFile, orphanSignal: 'QUIT' })
    await waitUntilReady(postmaster, data, log)
    return { url: loopbackUrl(port, password), log, stop }
  } catch (error) {
    await stop()
    throw error
  }
}

function serverPrograms(pgConfig: string): string {
  try {
    const bin = execFileSync(pgConfig, ['--bindir'], { encoding: 'utf8', stdio: 'pipe' }).trim()
    fs.accessSync(join(bin, 'postgres'))
    return bin
  } catch (cause) {
    throw new AcornError(`found no PostgreSQL server through ${pgConfig}`, {
      cause,
      hint: 'Set PG_CONFIG, or name a server with ACORN_TEST_URL or an image with ACORN_TEST_IMAGE.',
    })
  }
}
