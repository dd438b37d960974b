import { afterAll, beforeAll } from 'vitest'
import { type Cluster, type ClusterOptions, startCluster } from './cluster.js'
import type { Database, DatabaseOptions } from './database.js'
import { createDatabase } from './shared-server.js'

/** A fresh database on the shared server for the enclosing file or `describe`. */
export function useDatabase(options?: DatabaseOptions): Database {
  return fixture(
    () => createDatabase(options),
    (database) => database.drop(),
  )
}

/** A server of its own for the enclosing file or `describe`. */
export function useCluster(options?: ClusterOptions): Cluster {
  return fixture(
    () => startCluster(options),
    (cluster) => cluster.destroy(),
  )
}

/** A database on such a server, where no other file's transactions keep dead rows alive. */
export function useOwnDatabase(options?: ClusterOptions): Database {
  const cluster = useCluster(options)
  return fixture(
    () => cluster.createDatabase(),
    (database) => database.close(),
  )
}

/** Stands in for an object that exists only from `beforeAll` to `afterAll`. */
function fixture<T extends object>(create: () => Promise<T>, dispose: (value: T) => Promise<void>): T {
  let value: T | undefined
  beforeAll(async () => {
    value = await create()
  })
  afterAll(() => value && dispose(value))
  return new Proxy({} as T, {
    get(_, key) {
      if (!value) throw new Error(`${String(key)} was read before the fixture existed; read it in a hook or a test`)
      const member = Reflect.get(value, key)
      return typeof member === 'function' ? member.bind(value) : member
    },
  })
}
