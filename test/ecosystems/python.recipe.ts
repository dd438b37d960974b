import * as fs from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { expectIndexFilter, expectOrmPage, NEAREST_PASSAGES, PASSAGES, type Trial, useTrials } from './recipes.js'

const start = useTrials()

/** A project with a stand-in for the reader's model. */
async function startWithModel(): Promise<Trial> {
  const trial = await start('python')
  trial.write(
    'embeddings.py',
    `import math

class Arc:
    def embed_query(self, text):
        return [math.cos(int(text.split()[1]) / ${PASSAGES} + at) for at in range(384)]

    def embed_documents(self, texts):
        return [self.embed_query(text) for text in texts]

embeddings = Arc()
passages = [(f"passage {n}", {"team": f"t{n % 10}", "year": 2020 + n % 3}) for n in range(${PASSAGES})]
`,
  )
  return trial
}

async function withStore(trial: Trial, ...lines: string[]): Promise<void> {
  await trial.run('python', '-c', ['from embeddings import *', 'from store import store', ...lines].join('\n'))
  await trial.database.query('ANALYZE')
}

test('LangChain: a filtered search uses the index', async () => {
  const trial = await startWithModel()
  const fill = () => withStore(trial, 'store.add_texts(*map(list, zip(*passages)))')
  const printed = await trial.follow('langchain', { within: 'Python', before: { 'The index for Python': fill } })
  expect(JSON.parse(printed['The index for Python']!.split('\n').at(-2)!)).toEqual(NEAREST_PASSAGES)
  expectIndexFilter(trial, 'collection_id', 'team', 'year')
})

test('LlamaIndex: a filtered search uses the index, and hnsw_kwargs builds nothing', async () => {
  const trial = await startWithModel()
  const fill = () =>
    withStore(
      trial,
      'from llama_index.core.schema import TextNode',
      'store.add([TextNode(text=text, metadata=keys, embedding=embeddings.embed_query(text)) for text, keys in passages])',
    )
  const printed = await trial.follow('llamaindex', { before: { 'The index': fill } })
  expect(JSON.parse(printed['A search']!)).toEqual(NEAREST_PASSAGES)
  expectIndexFilter(trial, 'team', 'year')

  await withStore(
    trial,
    'store.hnsw_kwargs = {"hnsw_m": 16, "hnsw_ef_construction": 64}',
    'store.add([])',
    'assert store.hnsw_kwargs == {}',
  )
  expect(await trial.database.rows("SELECT FROM pg_indexes WHERE indexdef ~ 'USING hnsw'")).toEqual([])
})

test('Django: migrations create the index, and then find no change', async () => {
  const trial = await start('python')
  const { host, port, user, database } = trial.database.config
  const connection = { ENGINE: 'django.db.backends.postgresql', HOST: host, PORT: port, USER: user, NAME: database }
  await trial.run('django-admin', 'startproject', 'site_root', '.')
  await trial.run('django-admin', 'startapp', 'library')
  fs.appendFileSync(
    join(trial.folder, 'site_root/settings.py'),
    `INSTALLED_APPS += ["django.contrib.postgres", "library"]\nDATABASES = ${JSON.stringify({ default: connection })}\n`,
  )
  expect((await expectOrmPage(trial, 'django'))['The index']).toContain('No changes detected')
})

test('SQLAlchemy: Alembic creates the index, and then finds no change', async () => {
  const trial = await start('python')
  await trial.run('alembic', 'init', 'revisions')
  const edit = (path: string, from: RegExp, to: string) =>
    trial.write(path, fs.readFileSync(join(trial.folder, path), 'utf8').replace(from, to))
  edit(
    'alembic.ini',
    /^sqlalchemy.url = .*/m,
    `sqlalchemy.url = ${trial.database.url.replace(/^\w+/, 'postgresql+psycopg')}`,
  )
  edit('revisions/env.py', /^target_metadata = None/m, 'from models import Base\ntarget_metadata = Base.metadata')
  edit('revisions/script.py.mako', /^import sqlalchemy as sa/m, '$&\nimport pgvector.sqlalchemy')
  expect((await expectOrmPage(trial, 'sqlalchemy'))['The index']).toContain('No new upgrade operations detected')
})
