import * as fs from 'node:fs'
import { join } from 'node:path'
import { beforeAll, expect, test } from 'vitest'
import { installLocked } from '../client/project.js'
import { checkout } from '../harness/index.js'
import { expectIndexFilter, expectOrmPage, NEAREST_PASSAGES, PASSAGES, useTrials } from './recipes.js'

const start = useTrials()
beforeAll(() => installLocked('test/ecosystems/javascript'), 900_000)

test('Drizzle: push, pull and push again change nothing', async () => {
  const printed = await expectOrmPage(await start('javascript'), 'drizzle')
  expect(printed['Pull, and push again']!.match(/No changes detected/g)).toHaveLength(2)
})

test('LangChain.js: a filtered search uses the index, and createHnswIndex builds nothing', async () => {
  const trial = await start('javascript')
  trial.write(
    'embeddings.ts',
    `const embed = (text: string) => {
       const angle = Number(text.split(' ')[1]) / ${PASSAGES}
       return Array.from({ length: 384 }, (_, at) => Math.cos(angle + at))
     }
     export const embeddings = { embedQuery: async (text) => embed(text), embedDocuments: async (all) => all.map(embed) }`,
  )
  const withStore = async (code: string) => {
    trial.write('step.ts', `import { store } from './store.js'\n${code}\nawait store.end()`)
    await trial.run('tsx', 'step.ts')
  }
  const fill = async () => {
    await withStore(`await store.addDocuments(Array.from({ length: ${PASSAGES} }, (_, n) =>
      ({ pageContent: 'passage ' + n, metadata: { team: 't' + n % 10, year: 2020 + n % 3 } })))`)
    await trial.database.query('ANALYZE')
  }
  const printed = await trial.follow('langchain', {
    within: 'JavaScript',
    before: { 'The index for JavaScript': fill },
  })
  expect(JSON.parse(printed['The index for JavaScript']!.split('\n').at(-2)!)).toEqual(NEAREST_PASSAGES)
  expectIndexFilter(trial, 'collection_id', 'team', 'year')

  await withStore('await store.createHnswIndex({ dimensions: 384 })')
  expect(await trial.database.rows("SELECT FROM pg_indexes WHERE indexdef ~ 'USING hnsw'")).toEqual([])
})

test("a Supabase-style function gives a user's own nearest rows", async () => {
  const trial = await start('javascript')
  const { database } = trial
  await database.query(`CREATE SCHEMA extensions; CREATE SCHEMA auth; CREATE ROLE authenticated;
    GRANT USAGE ON SCHEMA extensions, auth TO authenticated;
    CREATE FUNCTION auth.uid() RETURNS uuid LANGUAGE sql STABLE
      RETURN (current_setting('request.jwt.claims')::jsonb ->> 'sub')::uuid`)
  const fill = () =>
    database.query(`SELECT setseed(0.5); INSERT INTO documents (owner_id, content, metadata, embedding)
      SELECT lpad((n % 10)::text, 32, '0')::uuid, '', jsonb_build_object('kind', (ARRAY['note', 'mail', 'page'])[n % 3 + 1]),
        ARRAY[random(), random(), random()] FROM generate_series(1, 6000) n; ANALYZE documents`)
  const printed = await trial.follow('supabase', { before: { 'A search': fill } })
  const exact = await database.rows(`SELECT id FROM documents WHERE id % 10 = 7 AND id % 3 = 0
    ORDER BY (embedding OPERATOR(extensions.<=>) '[0.2, 0.8, 0.3]') + 0 LIMIT 10`)
  expect(printed['A search']).toContain(JSON.stringify(exact))
  expectIndexFilter(trial, 'owner_id', 'metadata')
})

test("kysely-codegen's types work with the mapping of the manual, and still catch mistakes", async () => {
  const trial = await start('javascript')
  await trial.database.query(`CREATE EXTENSION vector;
    CREATE TABLE items (id serial, title text NOT NULL, embedding vector(3) NOT NULL, half halfvec(3), plain real[] NOT NULL)`)
  const manual = fs.readFileSync(join(checkout, 'docs/client.md'), 'utf8')
  await trial.run('sh', '-ec', /npx kysely-codegen[^`\n]*/.exec(manual)![0])
  trial.write(
    'use.ts',
    `import type { Kysely } from 'kysely'
     import { cosineDistance, createAcornIndex, toVector } from 'kysely-acorn'
     import type { DB } from './db.js'
     declare const db: Kysely<DB>
     for (const column of ['embedding', 'half', 'plain'] as const) {
       db.selectFrom('items').select('id').orderBy((eb) => cosineDistance(eb.ref(column), [1, 2, 3]))
       createAcornIndex(db, 'near').on('items').partitionBy('id').column(column).filterBy(['title'])
     }
     for (const embedding of [[1, 2, 3], toVector([1, 2, 3])]) {
       db.insertInto('items').values({ title: '', embedding, plain: [1] })
       db.selectFrom('items').where('embedding', '=', embedding)
     }
     export const read: number[] = (await db.selectFrom('items').selectAll().executeTakeFirstOrThrow()).embedding
     // @ts-expect-error text is no vector
     createAcornIndex(db, 'near').on('items').column('title')
     // @ts-expect-error no such column
     createAcornIndex(db, 'near').on('items').filterBy(['colour'])`,
  )
  const from = (path: string) => [join(checkout, path)]
  const compilerOptions = {
    typeRoots: from('node_modules/@types'),
    paths: { 'kysely-acorn': from('ts-client/src/index.ts'), kysely: from('node_modules/kysely/dist/esm/index.d.ts') },
  }
  trial.write('tsconfig.json', JSON.stringify({ extends: from('tsconfig.json'), compilerOptions, include: ['use.ts'] }))
  await trial.run('tsc')
})
