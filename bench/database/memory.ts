import { createHash } from 'node:crypto'
import type { Session } from './session.js'

export function digest(value: unknown): string {
  return createHash('sha256').update(JSON.stringify(value)).digest('hex')
}

/** What was stored about this relation. A relation that was dropped and made again has nothing. */
export function recollect<T>(session: Session, relation: string, key: unknown): Promise<T | undefined> {
  const sql = 'SELECT value FROM remembered WHERE relation = to_regclass($1) AND key = $2'
  return session.value(sql, [relation, digest(key)])
}

export async function store(session: Session, relation: string, key: unknown, value: unknown): Promise<void> {
  await session.rows(
    `INSERT INTO remembered VALUES ($1::regclass, $2, $3)
     ON CONFLICT (relation, key) DO UPDATE SET value = excluded.value`,
    [relation, digest(key), JSON.stringify(value)],
  )
}

/** Computes a value once for as long as `relation` lives, or until it is one that is worth keeping. */
export async function remember<T>(
  session: Session,
  relation: string,
  key: unknown,
  compute: () => Promise<T>,
  worthKeeping: (value: T) => boolean = () => true,
): Promise<T> {
  const known = await recollect<T>(session, relation, key)
  if (known !== undefined) return known
  const value = await compute()
  if (worthKeeping(value)) await store(session, relation, key, value)
  return value
}
