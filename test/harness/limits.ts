import { readFileSync } from 'node:fs'
import { runAsServerUser } from '../../ts-client/src/testing/server-user.js'

/** A number from /proc/PID/status of a local server's process. Sizes are in kB. */
export function processStatus(pid: number, field: string): number {
  return Number(readFileSync(`/proc/${pid}/status`, 'utf8').match(`${field}:\\s*(\\d+)`)![1])
}

/** Sets the soft limit on the address space or the file size of one process of a local server. */
export async function limitProcess(pid: number, resource: 'as' | 'fsize', bytes: number | 'unlimited'): Promise<void> {
  await runAsServerUser('prlimit', [`--pid=${pid}`, `--${resource}=${bytes}:`], { cwd: '/' })
}

/** The system calls with which a local server's process has read from files. */
export async function readCalls(pid: number): Promise<number> {
  const { stdout } = await runAsServerUser('cat', [`/proc/${pid}/io`], { cwd: '/' })
  return Number(stdout.match(/syscr: (\d+)/)![1])
}
