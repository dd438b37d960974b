import { existsSync, mkdtempSync, rmSync } from 'node:fs'
import { createServer } from 'node:http'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { startTestDatabase } from 'kysely-acorn/testing'
import { describe, expect, onTestFinished, test } from 'vitest'
import { chooseServer } from '../../ts-client/src/testing/choose.js'
import { administer } from '../../ts-client/src/testing/server.js'
import { useCluster } from './index.js'

describe('startTestDatabase', () => {
  const cluster = useCluster()
  const databases = () => administer(cluster, "SELECT datname FROM pg_database WHERE datname LIKE 'test%'")
  const distance = "SELECT '{0,0}'::real[] <-> '{3,4}'::real[] AS distance"

  test('on a URL, makes a database with acorn and drops only that', async () => {
    const database = await startTestDatabase({ url: `${cluster.url}?application_name=mine` })
    expect(database.source).toBe('url')
    expect(await administer(database, distance)).toEqual([{ distance: 5 }])
    expect(await administer(database, 'SHOW application_name')).toEqual([{ application_name: 'mine' }])
    expect(await databases()).toHaveLength(1)
    await database.stop()
    expect(await databases()).toEqual([])
  })

  test('names a missing extension and leaves no database behind', async () => {
    await expect(startTestDatabase({ url: cluster.url, extensions: ['no"such'] })).rejects.toThrow('no"such')
    expect(await databases()).toEqual([])
  })

  test('from pg_config, runs a cluster that wants a password, and removes it', async () => {
    const database = await startTestDatabase({ pgConfig: join(cluster.binDirectory, 'pg_config') })
    onTestFinished(() => database.stop())
    expect(database.source).toBe('local')
    expect(await administer(database, distance)).toEqual([{ distance: 5 }])
    const stranger = { url: database.url.replace(/:\w+@/, ':wrong@') }
    await expect(administer(stranger, distance)).rejects.toThrow('password authentication failed')
    const [row] = await administer(database, 'SHOW data_directory')
    await database.stop()
    expect(existsSync(row!.data_directory)).toBe(false)
  })

  test('says what is wrong with a bad pg_config or URL', async () => {
    await expect(startTestDatabase({ pgConfig: join(cluster.directory, 'none') })).rejects.toThrow('no PostgreSQL')
    await expect(startTestDatabase({ url: 'app' })).rejects.toThrow('must begin with postgres://')
  })
})

test('a URL outranks an image, and an engine is used only if it answers and has the image', async () => {
  const folder = mkdtempSync(join(tmpdir(), 'acorn-engine-'))
  onTestFinished(() => rmSync(folder, { recursive: true }))
  const engine = createServer((request, response) => {
    response.writeHead(request.url === '/images/acorn:17/json' ? 200 : 404, { connection: 'close' }).end()
  })
  await new Promise<void>((resolve) => engine.listen(join(folder, 'socket'), resolve))
  const env = { DOCKER_HOST: `unix://${folder}/socket` }

  expect(await chooseServer('acorn:17', { ...env, ACORN_TEST_IMAGE: 'i', ACORN_TEST_URL: 'u' })).toEqual({ url: 'u' })
  expect(await chooseServer('acorn:17', { ...env, ACORN_TEST_IMAGE: 'i' })).toEqual({ image: 'i' })
  expect(await chooseServer('acorn:17', env)).toEqual({ image: 'acorn:17' })
  expect(await chooseServer('acorn:15', env)).toEqual({})
  await new Promise((resolve) => engine.close(resolve))
  expect(await chooseServer('acorn:17', env)).toEqual({})
  expect(await chooseServer('acorn:17', {})).toEqual({})
})
