// The server that the examples run on. It stays up until `make demo-stop`.
import { randomBytes } from 'node:crypto'
import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import {
  type Cluster,
  runningPostmaster,
  startCluster,
  stopDetachedCluster,
  throwawaySettings,
} from '../../test/harness/cluster.js'
import { cacheDirectory } from '../../test/harness/installation.js'
import { administer } from '../../ts-client/src/testing/server.js'

const directory = join(cacheDirectory(), 'demo')
const urlFile = join(directory, 'url')

export async function removeDemoServer(): Promise<void> {
  await stopDetachedCluster(directory)
  rmSync(directory, { recursive: true, force: true })
}

/** Replaces the server by an empty one. */
export async function startDemoServer(): Promise<Cluster> {
  await removeDemoServer()
  const cluster = await startCluster({
    directory,
    detached: true,
    password: randomBytes(8).toString('hex'),
    settings: { ...throwawaySettings, shared_buffers: '512MB', maintenance_work_mem: '512MB' },
  })
  writeFileSync(urlFile, cluster.url, { mode: 0o600 })
  return cluster
}

/** The URL of an empty database of this name on the server, which is started unless it is running. */
export async function freshDemoDatabase(name: string): Promise<string> {
  if (!existsSync(urlFile) || !runningPostmaster(join(directory, 'data'))) {
    await startDemoServer()
    console.error('Started a throwaway PostgreSQL. Remove it with: make demo-stop')
  }
  const url = readFileSync(urlFile, 'utf8')
  await administer({ url }, `DROP DATABASE IF EXISTS ${name} WITH (FORCE)`)
  await administer({ url }, `CREATE DATABASE ${name}`)
  return new URL(name, url).href
}
