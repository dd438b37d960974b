import { readFileSync } from 'node:fs'
import { cpus } from 'node:os'
import { setTimeout } from 'node:timers/promises'
import type { Session } from './session.js'

export interface Usage {
  seconds: number
  /** Of the backend, its threads and its parallel workers. */
  cpuSeconds: number
  /** Cores that other processes kept busy meanwhile. */
  otherCores: number
  /** Peak private memory of those processes, which leaves out shared buffers and dynamic shared memory. */
  peakBytes: number
}

const POLL_MS = 100
const TICKS_PER_SECOND = 100
/** The server's own background writing stays below this. */
const BUSY_CORES = 0.25

export const wasContended = ({ otherCores }: Pick<Usage, 'otherCores'>) => otherCores > BUSY_CORES

/** CPU time that the whole machine has spent since it started. */
export function machineSeconds(): number {
  return cpus().reduce((sum, { times }) => sum + times.user + times.nice + times.sys + times.irq, 0) / 1000
}

/** Nothing if the process has just ended. */
function inspect(pid: number): { cpuSeconds: number; bytes: number } | undefined {
  try {
    const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1]!.split(' ')
    const kilobytes = /RssAnon:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1] ?? 0
    return { cpuSeconds: (Number(fields[11]) + Number(fields[12])) / TICKS_PER_SECOND, bytes: Number(kilobytes) * 1024 }
  } catch {
    return undefined
  }
}

/** Runs one statement on a new connection, whose memory is then the statement's own, and watches it. */
export function runWatched(watcher: Session, sql: string, settings: Record<string, string>): Promise<Usage> {
  return watcher.another(async (session) => {
    await session.set(settings)
    const cpu = new Map<number, number>()
    let peakBytes = 0
    const sample = async () => {
      const family = 'SELECT pid FROM pg_stat_activity WHERE $1 IN (pid, leader_pid)'
      let bytes = 0
      for (const { pid } of await watcher.rows<{ pid: number }>(family, [session.pid])) {
        const seen = inspect(pid)
        if (seen) cpu.set(pid, seen.cpuSeconds)
        bytes += seen?.bytes ?? 0
      }
      peakBytes = Math.max(peakBytes, bytes)
    }
    const machineBefore = machineSeconds()
    const start = performance.now()
    const finished = session.rows(sql).then(() => (performance.now() - start) / 1000)
    let seconds: number | undefined
    while (seconds === undefined) {
      seconds = await Promise.race([finished, setTimeout(POLL_MS, undefined)])
      await sample()
    }
    const cpuSeconds = [...cpu.values()].reduce((sum, each) => sum + each, 0)
    const otherCores = Math.max(0, machineSeconds() - machineBefore - cpuSeconds) / seconds
    return { seconds, cpuSeconds, otherCores, peakBytes }
  })
}
