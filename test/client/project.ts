import { execFile } from 'node:child_process'
import * as fs from 'node:fs'
import { tmpdir } from 'node:os'
import { dirname, join } from 'node:path'
import { promisify } from 'node:util'
import { afterAll, beforeAll } from 'vitest'
import { checkout } from '../harness/index.js'

/** Runs a program as a user's shell would: with none of npm's, Vitest's or a database's variables but those given. */
export async function exec(cwd: string, [program, ...args]: string[], extra: Record<string, string> = {}) {
  const kept = Object.entries(process.env).filter(
    ([name]) => !/^(PG|DATABASE_URL|NODE_PATH|npm_(package|lifecycle)|npm_config_local)/.test(name),
  )
  const options = { cwd, env: { ...Object.fromEntries(kept), ...extra }, maxBuffer: 2 ** 26 }
  const { stdout } = await promisify(execFile)(program!, args, options).catch((error) => {
    throw new Error(`${error.message}\n${error.stdout}`)
  })
  return stdout
}

/** A folder outside the checkout, for the enclosing `describe`. */
export function useFolder(): (...parts: string[]) => string {
  let root: string
  beforeAll(() => {
    root = fs.mkdtempSync(join(tmpdir(), 'acorn-project-'))
  })
  afterAll(() => fs.rmSync(root, { recursive: true, force: true }))
  return (...parts) => join(root, ...parts)
}

/** Copies the sources as a clone would have them, with no Rust, no build and no node_modules. */
export function copySources(to: string): void {
  const filter = (path: string) => !/ts-client\/(node_modules|dist)$/.test(path)
  for (const name of ['.gitignore', 'LICENSE', 'package.json', 'package-lock.json', 'tsconfig.json', 'ts-client']) {
    fs.cpSync(join(checkout, name), join(to, name), { recursive: true, filter })
  }
}

export function write(path: string, text: string): void {
  fs.mkdirSync(dirname(path), { recursive: true })
  fs.writeFileSync(path, text)
}

/** A new project with a package installed, beside the versions of the peers that the checkout has. */
export async function install(project: string, spec: string): Promise<void> {
  const version = (name: string) =>
    JSON.parse(fs.readFileSync(join(checkout, 'node_modules', name, 'package.json'), 'utf8')).version
  const peers = ['kysely', 'pg', '@types/node'].map((name) => `${name}@${version(name)}`)
  write(join(project, 'package.json'), '{ "type": "module" }')
  await exec(project, ['npm', 'install', '--prefer-offline', '--no-audit', '--no-fund', spec, ...peers])
}

/** 5,000 products with three dimensions, as the manual describes them. */
export function writeItemsFile(folder: string): void {
  const lines = Array.from({ length: 5000 }, (_, at) => {
    const embedding = [1, 2, 3].map((axis) => Number((Math.sin((at + 1) * axis * 12.9898) ** 2).toFixed(4)))
    const category = ['shoes', 'hats', 'bags', 'coats'][at % 4]
    return JSON.stringify({ id: at + 1, title: `item ${at + 1}`, category, price: ((at * 37) % 1000) / 10, embedding })
  })
  write(join(folder, 'items.jsonl'), `${lines.join('\n')}\n`)
}

/** Installs the packages that a folder of the checkout locks for itself, unless they are there. */
export async function installLocked(folder: string): Promise<void> {
  await exec(checkout, ['make', '--silent', `${folder}/node_modules/.package-lock.json`])
}
