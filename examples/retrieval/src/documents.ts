import type { Kysely } from 'kysely'
import type { Database } from './database.js'
import { asMember, type Member } from './members.js'
import type { Embed } from './model.js'

export interface NewDocument {
  title: string
  text: string
  /** The members who may read it beside its author. With no list, the whole tenant may. */
  readers?: readonly number[]
}

/** The model was trained on texts of up to 256 tokens, which is about this many words. */
const CHUNK_WORDS = 180

/** Keeps an INSERT under PostgreSQL's limit of 65,535 parameters. */
const ROWS_A_STATEMENT = 1000

/** Stores a document with its chunks and grants, all or nothing, and returns its id. */
export async function addDocument(
  db: Kysely<Database>,
  embed: Embed,
  author: Member,
  { title, text, readers }: NewDocument,
): Promise<number> {
  const contents = splitIntoChunks(text)
  // Before the transaction, which would otherwise hold a connection while the model runs.
  const embeddings = await embed(contents.map((content) => `${title}: ${content}`))
  const { tenant_id } = author
  return asMember(db, author, async (trx) => {
    const { id } = await trx
      .insertInto('documents')
      .values({ tenant_id, author_id: author.id, title, restricted: readers !== undefined })
      .returning('id')
      .executeTakeFirstOrThrow()
    const chunks = contents.map((content, at) => ({ tenant_id, document_id: id, content, embedding: embeddings[at]! }))
    const grants = [...new Set(readers)].map((member_id) => ({ tenant_id, document_id: id, member_id }))
    for (const rows of slices(chunks, ROWS_A_STATEMENT)) await trx.insertInto('chunks').values(rows).execute()
    for (const rows of slices(grants, ROWS_A_STATEMENT)) await trx.insertInto('grants').values(rows).execute()
    return id
  })
}

/** A chunk is a paragraph, or a part of a long one. */
function splitIntoChunks(text: string): string[] {
  const paragraphs = text.split(/\n\s*\n/).map((paragraph) => paragraph.match(/\S+/g) ?? [])
  return paragraphs.flatMap((words) => slices(words, CHUNK_WORDS)).map((words) => words.join(' '))
}

function slices<T>(items: readonly T[], size: number): T[][] {
  return Array.from({ length: Math.ceil(items.length / size) }, (_, at) => items.slice(at * size, (at + 1) * size))
}
