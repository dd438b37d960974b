import { spawnSync } from 'node:child_process'
import * as fs from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { expect, onTestFinished, test } from 'vitest'
import { checkout, defaultMajor, useDatabase } from './index.js'
import { findInstallation, libraryPath } from './installation.js'

const db = useDatabase({ extensions: [] })

function temporaryFolder(): string {
  const folder = fs.mkdtempSync(join(tmpdir(), 'acorn scripts '))
  onTestFinished(() => fs.rmSync(folder, { recursive: true }))
  return folder
}

function run(program: string, args: string[], env: NodeJS.ProcessEnv) {
  return spawnSync(program, args, { cwd: checkout, env: { ...process.env, ...env }, encoding: 'utf8' })
}

test('install places the library and both extensions, and leaves an open library as it was', () => {
  const DESTDIR = temporaryFolder()
  const install = (library: string) => run('scripts/install.sh', [library, '/lib', '/share'], { DESTDIR })
  expect(install('LICENSE').status).toBe(0)
  const inUse = fs.openSync(join(DESTDIR, 'lib/acorn.so'), 'r')
  onTestFinished(() => fs.closeSync(inUse))

  expect(install(libraryPath(defaultMajor)).status).toBe(0)
  expect(fs.readFileSync(inUse, 'utf8')).toContain('MIT')
  expect(fs.readdirSync(join(DESTDIR, 'lib'))).toEqual(['acorn.so'])
  expect(fs.readFileSync(join(DESTDIR, 'lib/acorn.so'), 'latin1').slice(1, 4)).toBe('ELF')
  expect(fs.readdirSync(join(DESTDIR, 'share/extension'))).toEqual(
    expect.arrayContaining(['acorn.control', 'acorn_vector.control', expect.stringMatching(/^acorn--.*\.sql$/)]),
  )
})

test('on a system with no apt, set-up lists what to install and changes nothing', () => {
  const folder = temporaryFolder()
  const PATH = join(folder, 'bin')
  fs.mkdirSync(PATH)
  for (const tool of ['bash', 'dirname', 'id', 'sed', 'uname']) {
    fs.symlinkSync(run('sh', ['-c', `command -v ${tool}`], {}).stdout.trim(), join(PATH, tool))
  }
  const { status, stderr } = run('scripts/setup.sh', ['node', 'dpkg'], { PATH, ACORN_CACHE_DIR: join(folder, 'cache') })
  expect(stderr).toMatch(/only with apt.*- Node\.js 20\.19 or later.*- dpkg-dev/s)
  expect(status).toBe(1)
  expect(fs.readdirSync(folder)).toEqual(['bin'])
})

test('set-up refuses a named pg_config that is not one', () => {
  const { status, stderr } = run('scripts/setup.sh', ['pg17'], { ACORN_PG_CONFIG_17: join(temporaryFolder(), 'none') })
  expect(stderr).toContain('ACORN_PG_CONFIG_17 must name the pg_config of PostgreSQL 17')
  expect(status).toBe(1)
})

test("the image's smoke test passes", () => {
  const psql = join(findInstallation(defaultMajor).bin, 'psql')
  const { status, stderr } = run(psql, ['-X', '-f', 'docker/smoke-test.sql', db.url], {})
  expect(stderr).toContain('found {5139,4839,5043}')
  expect(status).toBe(0)
})
