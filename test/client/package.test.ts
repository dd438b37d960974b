import { spawn } from 'node:child_process'
import { once } from 'node:events'
import * as fs from 'node:fs'
import { join } from 'node:path'
import { publint } from 'publint'
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest'
import { VERSION } from '../../ts-client/src/version.js'
import { checkout, createDatabase, hasPgvector, useDatabase, waitFor } from '../harness/index.js'
import { createItems, holdUpBuilds, indexNames, QUERY } from './items.js'
import { followPage } from './manual.js'
import { copySources, exec, install, useFolder, write } from './project.js'

const database = useDatabase()
beforeAll(async () => {
  await createItems(database)
  await database.query('CREATE INDEX near ON items USING acorn (embedding)')
  await database.query("INSERT INTO items VALUES (0, 'c0', 0, '', $1)", [QUERY])
})

async function expectSearches(project: string): Promise<void> {
  const search = `
    const db = new Kysely({ dialect: new acorn.AcornDialect({ pool: new pg.Pool() }) })
    const query = db.selectFrom('items').select('id').orderBy((eb) => acorn.l2Distance(eb.ref('embedding'), [${QUERY}])).limit(1)
    acorn.measureRecall(db, query).then(({ rows, plan }) => console.log(rows[0].id, plan.scans[0].index)).then(() => db.destroy())`
  write(
    join(project, 'search.mjs'),
    `import * as acorn from 'kysely-acorn'; import { Kysely } from 'kysely'; import pg from 'pg'\n${search}`,
  )
  write(
    join(project, 'search.cjs'),
    `const acorn = require('kysely-acorn'), { Kysely } = require('kysely'), pg = require('pg')\n${search}`,
  )
  for (const file of ['search.mjs', 'search.cjs'])
    expect(await exec(project, ['node', file], database.env)).toBe('0 near\n')
  const pipe = `echo ${QUERY} | node_modules/.bin/acornctl search --table items --vector - --limit 1 --json`
  expect(JSON.parse(await exec(project, ['sh', '-c', pipe], database.env))).toMatchObject({
    rows: [{ id: 0 }],
    scans: [{ index: 'near' }],
  })
}

test('the manifest for git installs agrees with the published one', () => {
  const read = (folder: string) => fs.readFileSync(join(checkout, folder, 'package.json'), 'utf8')
  const root = JSON.parse(read('.').replaceAll('ts-client/dist', 'dist'))
  const { description, keywords, scripts, ...published } = JSON.parse(read('ts-client'))
  expect(root).toMatchObject(published)
  expect([root.dependencies, root.version]).toEqual([published.dependencies, VERSION])
})

describe('installed from a git URL', () => {
  const path = useFolder()

  test('the library and the command run a search', { timeout: 600_000 }, async () => {
    copySources(path('source'))
    await exec(path('source'), [
      'sh',
      '-ec',
      'git init -q; git add .; git -c user.name=test -c user.email=test@example.invalid commit -qm test',
    ])
    await install(path('project'), `git+file://${path('source')}`)
    await expectSearches(path('project'))
  })
})

describe('installed from the tarball', { timeout: 300_000 }, () => {
  const path = useFolder()
  beforeAll(async () => {
    copySources(path('source'))
    fs.symlinkSync(join(checkout, 'node_modules'), path('source/node_modules'))
    await exec(path('source/ts-client'), ['npm', 'pack', '--pack-destination', path()])
    await install(path('project'), path(`kysely-acorn-${VERSION}.tgz`))
  })

  async function follow(page: string, variables?: Record<string, string>) {
    const empty = await createDatabase({ extensions: [] })
    onTestFinished(() => empty.drop())
    return followPage(page, path('project'), empty, variables)
  }

  test('the library and the command run a search', () => expectSearches(path('project')))

  test('publint finds no fault', async () => {
    const { messages } = await publint({
      pkgDir: path('project/node_modules/kysely-acorn'),
      pack: false,
      level: 'warning',
    })
    expect(messages).toEqual([])
  })

  test('the helpers for pg work with no Kysely installed', async () => {
    fs.renameSync(path('project/node_modules/kysely'), path('kysely'))
    onTestFinished(() => fs.renameSync(path('kysely'), path('project/node_modules/kysely')))
    for (const load of ["require('kysely-acorn/pg')", "import('kysely-acorn/pg')"]) {
      const program = `Promise.resolve(${load}).then(async ({ explainSearch, toVector }) => {
        const pool = new (require('pg').Pool)()
        const text = 'SELECT id FROM items ORDER BY embedding <-> $1::real[] LIMIT 1'
        console.log((await explainSearch(pool, { text, values: [toVector([${QUERY}])] })).usesIndex)
        await pool.end() })`
      expect(await exec(path('project'), ['node', '-e', program], database.env)).toBe('true\n')
    }
  })

  test('Ctrl-C cancels a build on the server, and leaves no index', async () => {
    const release = await holdUpBuilds(database)
    const args = ['index', 'create', 'late', '--table', 'items', '--url', database.url]
    const child = spawn(path('project/node_modules/.bin/acornctl'), args, { stdio: 'ignore' })
    const exit = once(child, 'exit')
    await waitFor('the build', async () => (await indexNames(database)).includes('late (invalid)'))
    child.kill('SIGINT')
    const dropping =
      "SELECT count(*)::int FROM pg_stat_activity WHERE datname = current_database() AND query LIKE 'drop index%'"
    await waitFor('the clean-up', () => database.value(dropping))
    await release()
    expect([await exit, await indexNames(database)]).toEqual([[130, null], ['near']])
  })

  test('generated migrations build what they say, and undo only that', async () => {
    const own = await createDatabase()
    onTestFinished(() => own.drop())
    await createItems(own, { rows: 100 })
    const acornctl = (line: string) =>
      exec(path('project'), ['node_modules/.bin/acornctl', ...line.split(' '), '--url', own.url])
    await acornctl('migrate make l2 --table items')
    await acornctl('migrate make cosine --table items --metric cosine --partition-by category --filter-by lower(title)')

    await own.query('CREATE INDEX items_embedding_idx ON items USING acorn (embedding)')
    await expect(acornctl('migrate up')).rejects.toThrow('"items_embedding_idx" already exists')
    expect(await acornctl('migrate down --all')).toBe('Nothing to do.\n')
    await own.query('ALTER INDEX items_embedding_idx RENAME TO by_hand')

    await acornctl('migrate up')
    expect(await indexNames(own)).toEqual(['by_hand', 'items_embedding_cosine_idx', 'items_embedding_idx'])
    await acornctl('migrate down')
    expect(await indexNames(own)).toEqual(['by_hand', 'items_embedding_idx'])
  })

  test('the client page runs', async () => {
    expect(await follow('client')).toMatch(/│ 9 +│.*^true (graph|sweep|prefilter) \d+$/ms)
  })

  test('the command page runs', async () => {
    expect(await follow('cli')).toMatch(
      /3 rows in .*index items_embedding_idx.*Undid \d+_index_items.*nothing to mend/s,
    )
  })

  test("the pages' TypeScript compiles, and misuse does not", async () => {
    for (const copy of ['types.mts', 'types.cts'])
      fs.copyFileSync(join(checkout, 'test/client/types.ts'), path('project', copy))
    const compilerOptions = { strict: true, noEmit: true, skipLibCheck: true, module: 'nodenext', target: 'es2022' }
    write(path('project/tsconfig.json'), JSON.stringify({ compilerOptions }))
    await exec(path('project'), [join(checkout, 'node_modules/.bin/tsc')])
  })

  test('the tuning page runs', async () => {
    expect(await follow('tuning')).toContain('INCLUDE: add price')
    expect(fs.readFileSync(path('project/tuning/tune.svg'), 'utf8')).toContain('<polyline')
  })

  test('the scale-out page runs', async () => {
    const shards = await Promise.all([0, 1, 2].map(() => createDatabase({ extensions: [] })))
    onTestFinished(async () => void (await Promise.all(shards.map((shard) => shard.drop()))))
    const printed = await follow('scale-out', Object.fromEntries(shards.map(({ url }, at) => [`SHARD_${at}`, url])))
    expect(printed).toContain('Spread 5,000 rows of public.items over 3 shards.')
    expect(printed.match(/"title"/g)).toHaveLength(10)
  })

  if (hasPgvector) {
    test('the page on moving from pgvector runs', async () => {
      expect(await follow('from-pgvector')).toMatch(/Kept public.docs_hnsw.*Dropped public.docs_hnsw/s)
    })
  }
})
