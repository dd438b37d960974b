import * as fs from 'node:fs'
import { join } from 'node:path'
import { type Daemon, waitFor } from './daemon.js'
import { runAsServerUser } from './server-user.js'

/** Creates the cluster `directory/data`. With no password, it trusts every local connection. */
export async function initdb(
  bin: string,
  directory: string,
  { password, args = [] }: { password?: string; args?: readonly string[] } = {},
): Promise<void> {
  const passwordFile = join(directory, 'password')
  const auth = password ? ['--auth=scram-sha-256', `--pwfile=${passwordFile}`] : ['--auth=trust']
  const common = ['--no-sync', '--username=postgres', '--encoding=UTF8', '--locale=C.UTF-8']
  try {
    if (password) {
      const { uid, gid } = fs.statSync(directory)
      fs.writeFileSync(passwordFile, password, { mode: 0o600 })
      fs.chownSync(passwordFile, uid, gid)
    }
    const all = ['-D', join(directory, 'data'), ...common, ...auth, ...args]
    await runAsServerUser(join(bin, 'initdb'), all, { cwd: directory })
  } finally {
    fs.rmSync(passwordFile, { force: true })
  }
}

export function loopbackUrl(port: number, password?: string): string {
  return `postgres://postgres${password ? `:${encodeURIComponent(password)}` : ''}@127.0.0.1:${port}/postgres`
}

/** Resolves once the server accepts connections, after recovery if it needs any. */
export function waitUntilReady(postmaster: Daemon, dataDirectory: string, log: () => string): Promise<void> {
  const ready = () => {
    if (!postmaster.running) throw new Error(`PostgreSQL did not start:\n${log().slice(-3000)}`)
    const { pid, status } = readPidFile(dataDirectory)
    return pid === postmaster.pid && status === 'ready'
  }
  return waitFor('PostgreSQL to start', ready, 1800)
}

export function readPidFile(dataDirectory: string): { pid?: number; status?: string } {
  try {
    const lines = fs.readFileSync(join(dataDirectory, 'postmaster.pid'), 'utf8').split('\n')
    return { pid: Number(lines[0]), status: lines[7]?.trim() }
  } catch {
    return {}
  }
}
