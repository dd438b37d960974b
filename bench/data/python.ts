import { copyFileSync, existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { CACHE, runTool } from './cache.js'

const REQUIREMENTS = fileURLToPath(new URL('requirements.txt', import.meta.url))
const ENVIRONMENT = join(CACHE, 'python')

/** Runs a script of this folder in a cached virtual environment: OpenCV, ONNX and FAISS need Python. */
export function runPython(script: string, args: string[]): string {
  const python = join(ENVIRONMENT, 'bin', 'python')
  const installed = join(ENVIRONMENT, 'requirements.txt')
  if (!existsSync(installed) || !readFileSync(installed).equals(readFileSync(REQUIREMENTS))) {
    process.stderr.write(`Installing ${REQUIREMENTS} into ${ENVIRONMENT} (needs python3-venv)\n`)
    runTool('python3', ['-m', 'venv', ENVIRONMENT])
    runTool(python, ['-m', 'pip', 'install', '--quiet', '--requirement', REQUIREMENTS])
    copyFileSync(REQUIREMENTS, installed)
  }
  return runTool(python, ['-B', fileURLToPath(new URL(script, import.meta.url)), ...args])
}
