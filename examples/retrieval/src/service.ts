import { createServer, type IncomingMessage, type Server } from 'node:http'
import type { Kysely } from 'kysely'
import type { Database } from './database.js'
import { addDocument, type NewDocument } from './documents.js'
import { findMember } from './members.js'
import type { Embed } from './model.js'
import { type Question, search } from './search.js'

const MAX_BODY_BYTES = 1_000_000
const MAX_PAGE_SIZE = 100
const MAX_ID = 2 ** 31 - 1
const FOREIGN_KEY_VIOLATION = '23503'

class Refusal extends Error {
  readonly status: number

  constructor(status: number, message: string) {
    super(message)
    this.status = status
  }
}

/** `GET /search` and `POST /documents`, for the member whose token is in the Authorization header. */
export function createService(db: Kysely<Database>, embed: Embed): Server {
  const answer = async (request: IncomingMessage): Promise<[status: number, body: unknown]> => {
    const member = await findMember(db, request.headers.authorization?.replace(/^Bearer /i, '') ?? '')
    if (!member) throw new Refusal(401, "send a member's token as: Authorization: Bearer TOKEN")
    const { pathname, searchParams } = new URL(request.url ?? '/', 'http://localhost')
    const route = `${request.method} ${pathname}`
    if (route === 'GET /search') return [200, await search(db, embed, member, readQuestion(searchParams))]
    if (route !== 'POST /documents') throw new Refusal(404, `there is no ${route}`)
    const id = await addDocument(db, embed, member, await readDocument(request)).catch((error: { code?: string }) => {
      throw error.code === FOREIGN_KEY_VIOLATION ? new Refusal(400, 'a reader is no member of this tenant') : error
    })
    return [201, { id }]
  }
  return createServer(async (request, response) => {
    const [status, body] = await answer(request).catch((error: unknown) => {
      if (error instanceof Refusal) return [error.status, { error: error.message }] as const
      console.error(error)
      return [500, { error: 'the request failed' }] as const
    })
    response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(body))
  })
}

function readQuestion(parameters: URLSearchParams): Question {
  return {
    text: requireText('q', parameters.get('q')),
    page: requireCount('page', Number(parameters.get('page') ?? 1), MAX_ID),
    pageSize: requireCount('size', Number(parameters.get('size') ?? 10), MAX_PAGE_SIZE),
  }
}

async function readDocument(request: IncomingMessage): Promise<NewDocument> {
  const parts: Buffer[] = []
  let bytes = 0
  // An oversized body is read to its end and dropped, so that the client gets to see the answer.
  for await (const part of request as AsyncIterable<Buffer>) {
    bytes += part.length
    if (bytes <= MAX_BODY_BYTES) parts.push(part)
  }
  if (bytes > MAX_BODY_BYTES) throw new Refusal(413, `a document may have ${MAX_BODY_BYTES} bytes`)
  const { title, text, readers } = parseObject(Buffer.concat(parts).toString())
  if (readers !== undefined && !Array.isArray(readers)) throw new Refusal(400, 'readers must be a list of ids')
  return {
    title: requireText('title', title),
    text: requireText('text', text),
    readers: readers?.map((reader: unknown) => requireCount('a reader', reader, MAX_ID)),
  }
}

function parseObject(json: string): Record<string, unknown> {
  try {
    return Object(JSON.parse(json))
  } catch {
    throw new Refusal(400, 'the body is not JSON')
  }
}

function requireText(name: string, value: unknown): string {
  if (typeof value === 'string' && value.trim() !== '' && !value.includes('\0')) return value
  throw new Refusal(400, `${name} must be text that is not blank and has no NUL character`)
}

function requireCount(name: string, value: unknown, max: number): number {
  if (typeof value === 'number' && Number.isInteger(value) && value >= 1 && value <= max) return value
  throw new Refusal(400, `${name} must be a whole number from 1 to ${max}`)
}
