import { execFileSync } from 'node:child_process'
import { mkdtempSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { expect, onTestFinished, vi } from 'vitest'
import { runProgram } from '../../ts-client/src/cli/run.js'

export interface Outcome {
  status: number
  stdout: string
  stderr: string
}

/** A command and its flags. Spaces split the first argument; the others are taken whole. */
type Line = [words: string, ...rest: string[]]

/** Runs acornctl in this process, which saves starting Node for each command. */
export async function acornctl({ url }: { url: string }, ...[words, ...rest]: Line): Promise<Outcome> {
  const output = { stdout: '', stderr: '' }
  const spies = (['stdout', 'stderr'] as const).map((stream) =>
    vi.spyOn(process[stream], 'write').mockImplementation((text) => {
      output[stream] += text
      return true
    }),
  )
  try {
    await runProgram([...words.split(' '), ...rest, '--url', url])
    return { ...output, status: Number(process.exitCode ?? 0) }
  } finally {
    process.exitCode = undefined
    for (const spy of spies) spy.mockRestore()
  }
}

/** What a command that must succeed prints with --json. */
export async function acornctlJson(server: { url: string }, ...line: Line) {
  const { status, stdout, stderr } = await acornctl(server, ...line, '--json')
  expect(status, stderr + stdout).toBe(0)
  return JSON.parse(stdout)
}

/** The message of a command that must fail. */
export async function acornctlError(server: { url: string }, ...line: Line): Promise<string> {
  const { status, stdout, stderr } = await acornctl(server, ...line, '--quiet')
  expect(status, stdout).not.toBe(0)
  expect(stderr).not.toMatch(/^\s+at /m)
  return stderr
}

/** Runs advice as its reader would: SQL on the server, and acornctl lines split by a real shell. */
export async function follow(database: { url: string; query(sql: string): Promise<unknown> }, advice: string) {
  if (advice.endsWith(';')) return void (await database.query(advice))
  const script = `acornctl() { printf '%s\\0' "$@"; printf '\\1'; }; ${advice}`
  for (const line of execFileSync('sh', ['-c', script], { encoding: 'utf8' }).split('\x01').filter(Boolean)) {
    await acornctlJson(database, ...(line.split('\0').slice(0, -1) as Line))
  }
}

export function temporaryFolder(): string {
  const folder = mkdtempSync(join(tmpdir(), 'acorn-client-'))
  onTestFinished(() => rmSync(folder, { recursive: true, force: true }))
  return folder
}
