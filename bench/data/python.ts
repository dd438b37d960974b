import { copyFileSync, existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { cacheDirectory } from '../../test/harness/installation.js'
import { runTool } from './cache.js'

const REQUIREMENTS = fileURLToPath(new URL('requirements.txt', import.meta.url))

/** Runs a script of this folder in a cached virtual environment: OpenCV, ONNX, NumPy and FAISS need Python. */
export function runPython(script: string, args: string[]): string {
  const environment = join(cacheDirectory(), 'python')
  const python = join(environment, 'bin', 'python')
  const installed = join(environment, 'requirements.txt')
  if (!existsSync(installed) || !readFileSync(installed).equals(readFileSync(REQUIREMENTS))) {
    process.stderr.write(`Installing ${REQUIREMENTS} into ${environment} (needs python3-venv)\n`)
    runTool('python3', ['-m', 'venv', environment])
    runTool(python, ['-m', 'pip', 'install', '--quiet', '--requirement', REQUIREMENTS])
    copyFileSync(REQUIREMENTS, installed)
  }
  return runTool(python, ['-B', fileURLToPath(new URL(script, import.meta.url)), ...args])
}
