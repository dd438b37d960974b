import { execFileSync } from 'node:child_process'
import * as fs from 'node:fs'
import { join } from 'node:path'
import { createPool } from 'kysely-acorn'
import { beforeAll, beforeEach, describe, expect, test, vi } from 'vitest'
import { parseUrl } from '../../ts-client/src/connection/url.js'
import { defaultMajor, useCluster } from '../harness/index.js'
import { acornctl, acornctlError, acornctlJson } from './acornctl.js'
import { useFolder } from './project.js'

const cluster = useCluster({ settings: { shared_buffers: '16MB' } })
const home = useFolder()
const file = (name: string) => join(cluster.directory, name)
const url = (query = '', user = 'postgres', host = '127.0.0.1') =>
  `postgres://${user}@${host}:${cluster.port}/postgres?${query}`

beforeEach(() => {
  vi.stubEnv('HOME', home())
  return () => void vi.unstubAllEnvs()
})

const IS_ENCRYPTED =
  "SELECT CASE WHEN ssl THEN 'ssl' ELSE 'plain' END AS how FROM pg_stat_ssl WHERE pid = pg_backend_pid()"

async function connectByPool(connectionString: string): Promise<string> {
  const pool = createPool({ connectionString })
  // Two at once, since both must find the kind of connection that works.
  const results = await Promise.all([pool.query(IS_ENCRYPTED), pool.query(IS_ENCRYPTED)]).finally(() => pool.end())
  expect(results[1].rows).toEqual(results[0].rows)
  return results[0].rows[0].how
}

/** The outcome is the expected one, and psql's. */
async function expectOutcome(connectionString: string, expected: string): Promise<void> {
  const psql = async () =>
    execFileSync(join(cluster.binDirectory, 'psql'), ['-XwAtc', IS_ENCRYPTED, connectionString], { stdio: 'pipe' })
      .toString()
      .trim()
  const outcomes = [await connectByPool(connectionString).catch(() => 'refused'), await psql().catch(() => 'refused')]
  expect(outcomes).toEqual([expected, expected])
}

describe('a server with no SSL', () => {
  test.each([
    ['', 'plain'],
    ['sslmode=allow', 'plain'],
    ['sslmode=prefer', 'plain'],
    ['sslmode=require', 'refused'],
    ['sslmode=requir', 'refused'],
  ])('%j is %s', (query, expected) => expectOutcome(url(query), expected))

  test('the error that counts is the one reported', async () => {
    for (const mode of ['allow', 'prefer']) {
      await expect(connectByPool(url(`sslmode=${mode}`, 'nobody'))).rejects.toThrow(/^role "nobody" does not exist$/)
    }
  })
})

describe('a server with a certificate of its own making, for the name localhost', () => {
  beforeAll(async () => {
    const { uid, gid } = fs.statSync(cluster.dataDirectory)
    for (const [name, subject] of Object.entries({ server: 'localhost', stranger: 'localhost', client: 'certified' })) {
      const request = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -days 2 -subj /CN=${subject}`
      execFileSync('openssl', [...request.split(' '), '-keyout', file(`${name}.key`), '-out', file(`${name}.crt`)], {
        stdio: 'pipe',
      })
      fs.chmodSync(file(`${name}.crt`), 0o644)
    }
    fs.chownSync(file('server.key'), uid, gid)
    await cluster
      .database()
      .query('CREATE ROLE only_ssl LOGIN; CREATE ROLE only_plain LOGIN; CREATE ROLE certified LOGIN')
    const rules = ['host all postgres', 'hostssl all only_ssl', 'hostnossl all only_plain'].map(
      (rule) => `${rule} all trust\n`,
    )
    fs.writeFileSync(join(cluster.dataDirectory, 'pg_hba.conf'), `${rules.join('')}hostssl all certified all cert\n`)
    await cluster.restart({
      ssl: true,
      ssl_cert_file: file('server.crt'),
      ssl_key_file: file('server.key'),
      ssl_ca_file: file('client.crt'),
    })
  })

  test.each([
    ['', 'postgres', 'ssl'],
    ['sslmode=disable', 'postgres', 'plain'],
    ['sslmode=allow', 'postgres', 'plain'],
    ['sslmode=allow', 'only_ssl', 'ssl'],
    ['sslmode=prefer', 'only_plain', 'plain'],
    ['sslmode=disable', 'only_ssl', 'refused'],
    ['sslmode=require', 'postgres', 'ssl'],
    ['sslmode=require', 'only_plain', 'refused'],
    ['sslmode=require&sslrootcert=%stranger.crt', 'postgres', 'refused'],
    ['sslmode=prefer&sslrootcert=%stranger.crt', 'postgres', 'plain'],
    ['sslmode=verify-ca', 'postgres', 'refused'],
    ['sslmode=verify-ca&sslrootcert=%server.crt', 'postgres', 'ssl'],
    ['sslmode=verify-ca&sslrootcert=%stranger.crt', 'postgres', 'refused'],
    ['sslmode=verify-ca&sslrootcert=%missing.crt', 'postgres', 'refused'],
    ['sslmode=verify-full&sslrootcert=%server.crt', 'postgres', 'refused'],
    ['sslmode=verify-full&sslrootcert=%server.crt&host=localhost', 'postgres', 'ssl'],
    ['sslmode=require', 'certified', 'refused'],
    ['sslmode=require&sslcert=%client.crt&sslkey=%client.key', 'certified', 'ssl'],
  ])('%j as %s is %s', (query, user, expected) =>
    expectOutcome(url(query.replaceAll('%', `${cluster.directory}/`), user), expected),
  )

  test("the system's authorities do not vouch for it", async () => {
    const bySystem = url('sslrootcert=system&host=localhost')
    await expect(connectByPool(bySystem)).rejects.toThrow(/self.signed/)
    // An earlier psql takes "system" for the name of a file.
    if (defaultMajor >= 16) await expectOutcome(bySystem, 'refused')
  })

  test('the variables count where the URL is silent, and so does the usual root certificate', async () => {
    vi.stubEnv('PGSSLMODE', 'verify-ca')
    await expectOutcome(url(), 'refused')
    await expectOutcome(url('sslmode=disable'), 'plain')
    fs.cpSync(file('server.crt'), home('.postgresql/root.crt'))
    await expectOutcome(url(), 'ssl')
    vi.stubEnv('PGSSLROOTCERT', file('stranger.crt'))
    await expectOutcome(url(), 'refused')
    fs.rmSync(home('.postgresql'), { recursive: true })
  })

  test('acornctl connects so, and says what to do about a certificate', async () => {
    expect(await acornctlJson({ url: url('sslmode=require', 'only_ssl') }, 'index list')).toEqual([])
    expect(await acornctlError({ url: url('sslmode=verify-full') }, 'index list')).toMatch(/self.signed.*sslrootcert/s)
  })
})

describe('a URL', () => {
  test.each([
    [
      'postgres://me:a#b?c@d%2F%@[::1]:7/my%20db',
      { user: 'me', password: 'a#b?c@d/%', host: '::1', port: '7', dbname: 'my db' },
    ],
    ['postgresql://me@/app?host=/run/postgresql', { user: 'me', dbname: 'app', host: '/run/postgresql' }],
    ['postgres://%2Ftmp?user=a@b', { host: '/tmp', user: 'a@b' }],
    ['postgres://', {}],
  ])('%s is read', (text, keywords) => expect(parseUrl(text)).toEqual(keywords))

  test('never has its password repeated, wherever it is given', async () => {
    const server = { url: url() }
    const secret = url('', 'postgres:hunter2')
    const attempts = [
      ...['postgres:7/hunter2', 'postgres:hunter2/x', 'postgres:x@hunter2/x'].map(
        (login) => () => acornctl({ url: url('', login) }, 'doctor'),
      ),
      ...[
        'index drop',
        'load --table t',
        'search --table',
        'migrate up --dir',
        'shard create --table t --key id --urls',
        'search --table t --limit',
        'index',
      ].map((words) => () => acornctl(server, words, secret)),
      () => acornctl(server, 'doctor', `--uri=${secret}`),
      () => acornctl(server, 'index drop', 'host=db password=hunter2'),
      () => acornctl({ url: 'host=db password=hunter2' }, 'doctor'),
    ]
    for (const attempt of attempts) {
      const { status, stdout, stderr } = await attempt()
      expect(stdout + stderr).toMatch(/^(?!.*hunter2).*error/s)
      expect(status).not.toBe(0)
    }
  })
})
