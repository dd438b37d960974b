import { execFileSync } from 'node:child_process'
import { existsSync, mkdirSync, mkdtempSync, renameSync, rmSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { cacheDirectory } from '../../test/harness/installation.js'

/** The folder of a data set. `make` fills it on first use; an interrupted run leaves no half set. */
export function cachedFolder(name: string, make: (folder: string) => void): string {
  const folder = join(cacheDirectory(), 'data', name)
  if (existsSync(folder)) return folder
  process.stderr.write(`Preparing the ${name} data set in ${folder}\n`)
  mkdirSync(dirname(folder), { recursive: true })
  const partial = mkdtempSync(`${folder}.partial-`)
  try {
    make(partial)
    if (!existsSync(folder)) renameSync(partial, folder)
  } finally {
    rmSync(partial, { recursive: true, force: true })
  }
  return folder
}

/** Runs a tool to its end and returns its output. Its errors go to the terminal. */
export function runTool(command: string, args: string[], cwd?: string): string {
  try {
    return execFileSync(command, args, {
      cwd,
      encoding: 'utf8',
      maxBuffer: 2 ** 28,
      stdio: ['ignore', 'pipe', 'inherit'],
    })
  } catch (cause) {
    const missing = (cause as NodeJS.ErrnoException).code === 'ENOENT'
    throw new Error(`${command} ${missing ? 'is not installed' : `${args.join(' ')} failed`}`, {
      cause,
    })
  }
}
