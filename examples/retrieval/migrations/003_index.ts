import type { Kysely } from 'kysely'
import { createAcornIndex, dropAcornIndex } from 'kysely-acorn'

/** The index holds both columns that the policy on `chunks` reads. */
export async function up(db: Kysely<unknown>): Promise<void> {
  await createAcornIndex(db, 'chunks_embedding_idx')
    .on('chunks')
    .partitionBy('tenant_id')
    .column('embedding', 'cosine')
    .filterBy(['document_id'])
    .concurrently()
    .execute()
}

export async function down(db: Kysely<unknown>): Promise<void> {
  await dropAcornIndex(db, 'chunks_embedding_idx').concurrently().execute()
}
