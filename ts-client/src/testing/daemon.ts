import { type ChildProcess, spawn } from 'node:child_process'
import * as fs from 'node:fs'
import { createServer, type Socket } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { cleanEnvironment, serverUser } from './server-user.js'

/** Polls until `condition` holds. The limit only turns a hang into an error. */
export async function waitFor(what: string, condition: () => unknown, seconds = 120): Promise<void> {
  const deadline = Date.now() + seconds * 1000
  while (!(await condition())) {
    if (Date.now() > deadline) throw new Error(`gave up waiting for ${what} after ${seconds} s`)
    await sleep(20)
  }
}

/** A free loopback port below the ephemeral range, so that no outgoing connection takes it during a restart. */
export async function freePort(): Promise<number> {
  for (let attempt = 0; attempt < 100; attempt++) {
    const port = 20_000 + Math.floor(Math.random() * 12_000)
    const free = await new Promise((resolve) => {
      const probe = createServer().on('error', () => resolve(false))
      probe.listen(port, '127.0.0.1', () => probe.close(() => resolve(true)))
    })
    if (free) return port
  }
  throw new Error('found no free port on 127.0.0.1')
}

/** Runs a shell command when this process ends, however it ends, unless the returned function is called first. */
function afterExit(command: string, args: readonly string[]): () => void {
  const watcher = spawn('sh', ['-c', `read -r _; ${command}`, 'sh', ...args], {
    cwd: '/',
    detached: true,
    stdio: ['pipe', 'ignore', 'ignore'],
  })
  watcher.unref()
  ;(watcher.stdin as Socket).unref()
  return () => void watcher.kill('SIGKILL')
}

/** Deletes a server's directory if this process ends first. The pause lets the server stop. */
export function removeAfterExit(directory: string): () => void {
  return afterExit('sleep 2; rm -rf "$1"', [directory])
}

/** A server process, run as the server's user, with its output appended to a file. */
export class Daemon {
  readonly pid: number
  readonly #child: ChildProcess

  /** With `orphanSignal`, the server gets that signal if this process ends first. */
  constructor(program: string, args: string[], options: { cwd: string; log: string; orphanSignal?: string }) {
    const log = fs.openSync(options.log, 'a')
    this.#child = spawn(program, args, {
      ...serverUser,
      cwd: options.cwd,
      env: cleanEnvironment(options.cwd),
      detached: true,
      stdio: ['ignore', log, log],
    })
    fs.closeSync(log)
    this.#child.on('error', () => {}).unref()
    if (this.#child.pid === undefined) throw new Error(`could not run ${program}`)
    this.pid = this.#child.pid
    if (options.orphanSignal) {
      this.#child.on('exit', afterExit('kill -s "$1" "$2"', [options.orphanSignal, String(this.pid)]))
    }
  }

  get running(): boolean {
    return this.#child.exitCode === null && this.#child.signalCode === null
  }

  async end(signal: NodeJS.Signals): Promise<void> {
    this.#child.kill(signal)
    await waitFor(`process ${this.pid} to end`, () => !this.running, 600)
  }

  /** SIGKILL to the server and its children. It is stopped first, so that it neither forks nor reacts. */
  async kill(): Promise<void> {
    if (!this.running) return
    this.#child.kill('SIGSTOP')
    await waitFor('the server to pause', () => !this.running || processStatus(this.pid)?.state === 'T')
    const children = fs
      .readdirSync('/proc')
      .map(Number)
      .filter((pid) => pid > 0 && processStatus(pid)?.parent === this.pid)
    for (const pid of children) process.kill(pid, 'SIGKILL')
    await waitFor('its children to end', () => children.every((pid) => (processStatus(pid)?.state ?? 'Z') === 'Z'))
    await this.end('SIGKILL')
  }
}

function processStatus(pid: number): { state: string; parent: number } | undefined {
  try {
    const stat = fs.readFileSync(`/proc/${pid}/stat`, 'utf8')
    const [state, parent] = stat.slice(stat.lastIndexOf(')') + 2).split(' ')
    return { state: state!, parent: Number(parent) }
  } catch {
    return undefined
  }
}
