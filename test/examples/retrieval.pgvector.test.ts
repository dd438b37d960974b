import { once } from 'node:events'
import type { AddressInfo } from 'node:net'
import { join } from 'node:path'
import { explainSearch, migrateDown, migrateUp } from 'kysely-acorn'
import { afterAll, beforeAll, describe, expect, test } from 'vitest'
import { MIGRATIONS, openDatabase } from '../../examples/retrieval/src/database.js'
import { asMember, findMember } from '../../examples/retrieval/src/members.js'
import type { Embed } from '../../examples/retrieval/src/model.js'
import { addSample } from '../../examples/retrieval/src/sample.js'
import { type Page, rankDocuments } from '../../examples/retrieval/src/search.js'
import { createService } from '../../examples/retrieval/src/service.js'
import { exec, installLocked } from '../client/project.js'
import { cacheDirectory, checkout, useDatabase } from '../harness/index.js'

const bin = (name: string) => join(checkout, 'node_modules/.bin', name)
beforeAll(() => installLocked('examples/retrieval'), 900_000)

describe('the program', () => {
  const database = useDatabase({ extensions: [] })

  test('compiles', { timeout: 600_000 }, () => exec(checkout, [bin('tsc'), '-p', 'examples/retrieval']))

  test('prints the answers that its headings promise', { timeout: 600_000 }, async () => {
    const printed = await exec(checkout, [bin('tsx'), 'examples/retrieval/main.ts', '--url', database.url])
    const answers = printed
      .trim()
      .split('\n\n')
      .map((block) => block.split('\n').slice(1).join('\n'))
    expect(answers).toEqual([
      expect.stringMatching(/^ {2}Time off: Everyone has 25 days/),
      expect.stringMatching(/^ {2}Shore leave/),
      expect.stringMatching(/^ {2}The deck oven: E41/),
      expect.stringMatching(/^ {2}Pay review: Wages rise/),
      expect.not.stringContaining('Pay review'),
      expect.not.stringContaining('Pay review'),
    ])
  })
})

describe('the service', () => {
  const database = useDatabase({ extensions: [] })
  let db: ReturnType<typeof openDatabase>
  let service: ReturnType<typeof createService>
  let members: Awaited<ReturnType<typeof addSample>>
  let embed: Embed

  beforeAll(async () => {
    const { loadModel } = await import('../../examples/retrieval/src/model.js')
    embed = await loadModel(join(cacheDirectory(), 'models'))
    db = openDatabase(database.url)
    await migrateUp(db, MIGRATIONS)
    members = await addSample(db, embed)
    service = createService(db, embed)
    await once(service.listen(0, '127.0.0.1'), 'listening')
  })
  afterAll(async () => {
    service?.close().closeAllConnections()
    await db?.destroy()
  })

  async function call(member: string, path: string, body?: unknown) {
    const response = await fetch(`http://127.0.0.1:${(service.address() as AddressInfo).port}${path}`, {
      headers: { authorization: `Bearer ${members.get(member)?.token}` },
      ...(body !== undefined && { method: 'POST', body: JSON.stringify(body) }),
    })
    return { status: response.status, ...((await response.json()) as Page) }
  }
  const titles = async (member: string, q: string) =>
    (await call(member, `/search?size=100&q=${q}`)).hits.map(({ title }) => title)

  test('shows each member every document that they may read, once, and no other', async () => {
    const [ada, ben, cleo, dev] = await Promise.all(['ada', 'ben', 'cleo', 'dev'].map((name) => titles(name, 'wages')))
    expect(dev!.toSorted()).toEqual(['Bad weather', 'Shore leave', 'The car deck'])
    expect([ada![0], ada!.length, ben]).toEqual(['Pay review', 7, ada])
    expect(cleo).toEqual(ada!.slice(1))
  })

  test('has pages that add up to the whole list', async () => {
    const pages = await Promise.all([1, 2, 3, 4].map((page) => call('ben', `/search?q=bread&size=3&page=${page}`)))
    expect(pages.map(({ nextPage }) => nextPage)).toEqual([2, 3, null, null])
    expect(pages.flatMap(({ hits }) => hits.map(({ title }) => title))).toEqual(await titles('ben', 'bread'))
  })

  test('counts a match of words beside the rank by meaning', async () => {
    const [best, next] = (await call('cleo', '/search?q=E14')).hits
    expect(best!.content).toContain('door sensor')
    expect([best!.score > 1 / 61, next!.score < 1 / 61]).toEqual([true, true])
  })

  test('finds a new document at once, for its readers alone', async () => {
    const document = {
      title: 'The safe',
      text: 'The combination changes on Mondays.',
      readers: [members.get('ben')!.id],
    }
    expect(await call('cleo', '/documents', document)).toMatchObject({ status: 201 })
    expect((await titles('ben', 'lock+code'))[0]).toBe('The safe')
    expect(await titles('ada', 'lock+code')).not.toContain('The safe')
  })

  test('refuses bad requests, and stores nothing of them', async () => {
    const before = await database.value('SELECT count(*) FROM documents')
    const responses = await Promise.all([
      call('nobody', '/search?q=bread'),
      call('ada', '/search?q=+'),
      call('ada', '/search?q=bread&page=0'),
      call('ada', '/documents', { title: 'Shared', text: 'Hello', readers: [members.get('dev')!.id] }),
      call('ada', '/documents', { title: 'Long', text: 'word '.repeat(300_000) }),
      call('ada', '/elsewhere'),
    ])
    expect(responses.map(({ status }) => status)).toEqual([401, 400, 400, 400, 413, 404])
    expect(await database.value('SELECT count(*) FROM documents')).toBe(before)
  })

  test('searches the index, with the policy inside it, once there are many chunks', async () => {
    await database.query(`DROP INDEX chunks_embedding_idx; SELECT setseed(0.5);
      INSERT INTO chunks (tenant_id, document_id, content, embedding)
      SELECT tenant_id, document_id, '', embedding + ARRAY(SELECT (random() - 0.5) / 5 FROM generate_series(1, 384) WHERE n = n)::vector
      FROM chunks, generate_series(1, 250) n;
      DELETE FROM kysely_migration WHERE name = '003_index'; ANALYZE`)
    await migrateUp(db, MIGRATIONS)
    const [vector] = await embed(['wages'])
    const cleo = (await findMember(db, members.get('cleo')!.token))!
    const { scans } = await asMember(db, cleo, (trx) =>
      explainSearch(trx, rankDocuments(trx, 'wages', vector!).limit(10)),
    )
    expect(scans).toMatchObject([{ index: 'chunks_embedding_idx', indexFilter: expect.stringContaining('tenant_id') }])
    expect(await titles('cleo', 'wages')).not.toContain('Pay review')
  })

  test('has migrations that undo themselves', async () => {
    await migrateDown(db, { ...MIGRATIONS, all: true })
    expect(
      await database.value(
        "SELECT count(*)::int FROM pg_tables WHERE schemaname = 'public' AND tablename !~ '^kysely'",
      ),
    ).toBe(0)
  })
})
