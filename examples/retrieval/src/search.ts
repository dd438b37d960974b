import { type Kysely, sql } from 'kysely'
import { cosineDistance, fuseRankings } from 'kysely-acorn'
import type { Database } from './database.js'
import { asMember, type Member } from './members.js'
import type { Embed } from './model.js'

export interface Question {
  text: string
  /** From 1. */
  page: number
  pageSize: number
}

export interface Hit {
  document: number
  title: string
  /** The document's best chunk. */
  content: string
  score: number
}

export interface Page {
  hits: Hit[]
  nextPage: number | null
}

/** The chunks that each ranking puts forward. It is the same for every page, so pages are slices of one list. */
const CANDIDATES = 200

export async function search(db: Kysely<Database>, embed: Embed, member: Member, question: Question): Promise<Page> {
  const { text, page, pageSize } = question
  const [vector] = await embed([text])
  const rows = await asMember(db, member, (trx) =>
    rankDocuments(trx, text, vector!)
      .offset((page - 1) * pageSize)
      // One more shows whether a page follows.
      .limit(pageSize + 1)
      .execute(),
  )
  return { hits: rows.slice(0, pageSize), nextPage: rows.length > pageSize ? page + 1 : null }
}

/** Ranks chunks by meaning and by their words, fuses the two rankings, and keeps each document's best chunk. */
export function rankDocuments(db: Kysely<Database>, text: string, vector: Float32Array) {
  const chunks = db.selectFrom('chunks').select('id').limit(CANDIDATES)
  const byMeaning = chunks.orderBy((eb) => cosineDistance(eb.ref('embedding'), vector)).orderBy('id')
  const terms = sql<string>`websearch_to_tsquery('english', ${text})`
  const byWords = chunks.where('words', '@@', terms).orderBy(sql`ts_rank_cd(words, ${terms})`, 'desc').orderBy('id')

  const bestChunks = db
    .selectFrom(fuseRankings([byMeaning, byWords]).as('fused'))
    .innerJoin('chunks', 'chunks.id', 'fused.id')
    .distinctOn('document_id')
    .select(['document_id', 'content', 'score'])
    .orderBy('document_id')
    .orderBy('score', 'desc')
    .orderBy('chunks.id')

  return db
    .selectFrom(bestChunks.as('best'))
    .innerJoin('documents', 'documents.id', 'best.document_id')
    .select(['documents.id as document', 'title', 'content', 'score'])
    .orderBy('score', 'desc')
    .orderBy('document')
}
