import type { Pool, PoolClient, QueryResult } from 'pg'
import { setVectorParsers, vectorTypeOids } from '../pg/vector-types.js'
import { parseVector } from '../query/vector.js'

/** Types below this OID are built into PostgreSQL. */
const FIRST_USER_OID = 16_384

/** A view of a pool whose clients return pgvector's types as `number[]`. */
export function parsingPool(pool: Pool): Pool {
  // Kysely tells connections apart by the identity of their clients.
  const views = new WeakMap<PoolClient, PoolClient>()
  return overriding(pool, 'connect', async () => {
    const client = await pool.connect()
    try {
      const view = views.get(client) ?? (await parsingClient(client))
      views.set(client, view)
      return view
    } catch (error) {
      client.release(true)
      throw error
    }
  })
}

async function parsingClient(client: PoolClient): Promise<PoolClient> {
  const seen = new Set<number>()
  const learnTypes = async () => {
    const oids = await vectorTypeOids(client)
    setVectorParsers(client, oids)
    for (const oid of oids) seen.add(oid)
    return oids
  }
  // A type that is new to this connection may be pgvector's, created since the connection opened.
  const parseNewTypes = async (result: QueryResult) => {
    const fresh = (result.fields ?? []).filter(
      ({ dataTypeID }) => dataTypeID >= FIRST_USER_OID && !seen.has(dataTypeID),
    )
    if (fresh.length === 0) return result
    const oids = await learnTypes()
    for (const { name, dataTypeID } of fresh) {
      seen.add(dataTypeID)
      if (oids.includes(dataTypeID)) for (const row of result.rows) row[name] = parseVector(row[name])
    }
    return result
  }
  await learnTypes()
  return overriding(client, 'query', (query: string, values?: unknown[]) =>
    // Anything but text is a cursor, which pg hands back at once.
    typeof query === 'string' ? client.query(query, values).then(parseNewTypes) : client.query(query),
  )
}

/** Replaces one method without touching the object, which the application may use as well. */
function overriding<T extends object>(target: T, method: keyof T, replacement: unknown): T {
  return new Proxy(target, { get: (_, key) => (key === method ? replacement : Reflect.get(target, key)) })
}
