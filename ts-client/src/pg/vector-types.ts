import type { ClientBase, Pool } from 'pg'
import { parseVector } from '../query/vector.js'

/**
 * ```ts
 * const pool = await registerVectorTypes(new pg.Pool())
 * ```
 *
 * Makes one pool or connected client return `vector` and `halfvec` values as `number[]`. pg's
 * global parsers stay as they are. Call it after pgvector has been created in the database.
 */
export async function registerVectorTypes<T extends Pool | ClientBase>(target: T): Promise<T> {
  const oids = await vectorTypeOids(target)
  if (isPool(target)) target.on('acquire', (client) => setVectorParsers(client, oids))
  else setVectorParsers(target, oids)
  return target
}

export async function vectorTypeOids(target: Pool | ClientBase): Promise<number[]> {
  const { rows } = await target.query<{ oid: string }>(
    `SELECT t.oid::text FROM pg_catalog.pg_type t JOIN pg_catalog.pg_extension e ON e.extnamespace = t.typnamespace
     WHERE e.extname = 'vector' AND t.typname IN ('vector', 'halfvec')`,
  )
  return rows.map((row) => Number(row.oid))
}

export function setVectorParsers(client: ClientBase, oids: readonly number[]): void {
  for (const oid of oids) client.setTypeParser(oid, (text: string) => parseVector(text))
}

export function isPool(target: Pool | ClientBase): target is Pool {
  return 'totalCount' in target
}
