import { createHash, randomBytes } from 'node:crypto'
import type { Kysely, Transaction } from 'kysely'
import { withSettings } from 'kysely-acorn'
import type { Database } from './database.js'

export interface Member {
  id: number
  tenant_id: number
}

/** Adds a member, whose token is returned here and stored only as a hash. */
export async function addMember(
  db: Kysely<Database>,
  tenant: number,
  name: string,
): Promise<Member & { token: string }> {
  const token = randomBytes(16).toString('hex')
  const member = await db
    .insertInto('members')
    .values({ tenant_id: tenant, name, token_hash: hash(token) })
    .returning(['id', 'tenant_id'])
    .executeTakeFirstOrThrow()
  return { ...member, token }
}

export function findMember(db: Kysely<Database>, token: string): Promise<Member | undefined> {
  return db.selectFrom('members').select(['id', 'tenant_id']).where('token_hash', '=', hash(token)).executeTakeFirst()
}

/** Runs `work` under the row security policies. No query in it needs a filter for the tenant or for permissions. */
export function asMember<T>(
  db: Kysely<Database>,
  member: Member,
  work: (trx: Transaction<Database>) => Promise<T>,
): Promise<T> {
  return withSettings(db, { role: 'retrieval_member', 'app.tenant': member.tenant_id, 'app.member': member.id }, work)
}

function hash(token: string): Buffer {
  return createHash('sha256').update(token).digest()
}
