import { execFileSync, spawn, spawnSync } from 'node:child_process'
import * as fs from 'node:fs'
import { tmpdir } from 'node:os'
import { basename, join } from 'node:path'

const idOfNobody = (flag: string) => Number(execFileSync('id', [flag, 'nobody'], { encoding: 'utf8' }))

/** Spawn options for server programs. They refuse root; `postgres` is avoided because it owns real clusters. */
export const serverUser: { uid?: number; gid?: number } =
  process.getuid?.() === 0 ? { uid: idOfNobody('-u'), gid: idOfNobody('-g') } : {}

/** Creates a directory that the server's user owns: the one named, or a temporary one. */
export function serverDirectory(path?: string): string {
  const directory = path ?? fs.mkdtempSync(join(tmpdir(), 'acorn-'))
  fs.mkdirSync(directory, { recursive: true })
  if (serverUser.uid !== undefined) {
    fs.chownSync(directory, serverUser.uid, serverUser.gid!)
    if (spawnSync('test', ['-w', directory], { ...serverUser, cwd: '/' }).status !== 0) {
      throw new Error(`PostgreSQL runs as "nobody" for root, and that user cannot enter ${directory}`)
    }
  }
  return directory
}

/**
 * The caller's environment, less its PG* variables, which may point at a real server, and RUST_BACKTRACE, which
 * changes the text of acorn's errors.
 */
export function cleanEnvironment(home: string): NodeJS.ProcessEnv {
  const kept = Object.entries(process.env).filter(([name]) => !name.startsWith('PG') && name !== 'RUST_BACKTRACE')
  return { ...Object.fromEntries(kept), HOME: home, LC_ALL: 'C.UTF-8' }
}

export interface ProgramOutput {
  stdout: string
  stderr: string
}

/** Runs a program to its end as the server's user. Rejects, with its output, when it fails. */
export function runAsServerUser(
  program: string,
  args: readonly string[],
  options: { cwd: string; env?: NodeJS.ProcessEnv; input?: string | Buffer },
): Promise<ProgramOutput> {
  const env = { ...cleanEnvironment(options.cwd), ...options.env }
  const child = spawn(program, args, { ...serverUser, cwd: options.cwd, env })
  const output = { stdout: '', stderr: '' }
  for (const stream of ['stdout', 'stderr'] as const) {
    child[stream].setEncoding('utf8').on('data', (text) => {
      output[stream] += text
    })
  }
  // A program that exits without reading its input is judged by its status.
  child.stdin.on('error', () => {}).end(options.input)
  return new Promise((resolve, reject) => {
    child.on('error', reject).on('close', (status, signal) => {
      if (status === 0) return resolve(output)
      const message = `${basename(program)} ended with ${signal ?? status}:\n${output.stderr}${output.stdout.slice(-2000)}`
      reject(Object.assign(new Error(message), output))
    })
  })
}
