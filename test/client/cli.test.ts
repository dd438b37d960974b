import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import type { Command } from 'commander'
import { beforeAll, describe, expect, test } from 'vitest'
import { createProgram } from '../../ts-client/src/cli/program.js'
import { ProgressBar } from '../../ts-client/src/cli/progress-bar.js'
import { hasPgvector, useDatabase } from '../harness/index.js'
import { acornctl, acornctlError, acornctlJson, temporaryFolder } from './acornctl.js'
import { createItems, indexNames, leaveInvalid, QUERY } from './items.js'

describe('index', () => {
  const database = useDatabase({ extensions: [] })
  beforeAll(() => createItems(database, { rows: 500 }))

  test('create, list, rebuild, check and drop', async () => {
    const created = await acornctl(
      database,
      'index create --table items --metric cosine --include category,price --m 8',
    )
    expect(created.stdout).toMatch(/^Created items_embedding_idx on items \(.*\) in .*\.\n$/)
    expect(created.stderr).toContain('Created extension acorn.')
    const again = 'index create --table items --if-not-exists --include price,category'
    expect(await acornctlJson(database, `${again} --metric cosine`)).toMatchObject({ outcome: 'exists' })
    expect(await acornctlError(database, again)).toContain('another definition (metric: cosine, not l2)')
    expect((await acornctl(database, 'index list')).stdout).toMatch(
      /items_embedding_idx +items +embedding +cosine +category, price +m=8 .*valid/,
    )
    const { index } = await acornctlJson(database, 'index rebuild items_embedding_idx --gamma 2 --blocking')
    expect(index.options).toEqual({ m: '8', gamma: '2' })
    expect((await acornctl(database, 'index check --heap-all-indexed')).stdout).toBe('public.items_embedding_idx: ok\n')
    await acornctlJson(database, 'index drop items_embedding_idx')
    expect(await acornctlJson(database, 'index list')).toEqual([])
    expect(await acornctlJson(database, 'index drop items_embedding_idx --if-exists')).toMatchObject({ dropped: false })
  })

  test('check fails on an invalid index, and rebuild mends it', async () => {
    await leaveInvalid(database, 'CREATE INDEX CONCURRENTLY broken ON items USING acorn (embedding)')
    expect(await acornctl(database, 'index check')).toMatchObject({
      status: 1,
      stdout: expect.stringContaining('is invalid'),
    })
    await acornctlJson(database, 'index rebuild broken')
    expect(await indexNames(database)).toEqual(['broken'])
  })

  test('a predicate cannot carry a second statement', async () => {
    await acornctlError(database, 'index create extra --table items --blocking --where', 'true; DELETE FROM items')
    expect(await database.value('SELECT count(*)::int FROM items')).toBe(500)
  })

  if (hasPgvector) {
    test('create says what it fixes on a column that declares no dimensions', async () => {
      await database.query(`CREATE EXTENSION vector; CREATE TABLE mixed (kind int, loose vector, fixed vector(2));
        INSERT INTO mixed VALUES (1, '[1,2,3]', '[1,2]')`)
      const notes = async (flags: string) =>
        (await acornctl(database, `index create ${flags} --table mixed`)).stderr.match(/^note: .*/gm)
      expect(await notes('a --column loose')).toEqual([
        expect.stringMatching(/every vector in it to have 3 dimensions.*partial index/),
      ])
      expect(await notes('b --column loose --where kind=2')).toEqual([
        expect.stringMatching(/where \(kind = 2\) to have as many/),
      ])
      for (const declared of [
        'c --column fixed',
        'd --column loose --dimensions 3',
        'e --expression loose::vector(3)',
      ]) {
        expect(await notes(declared)).toBeNull()
      }
      await database.query('DROP EXTENSION vector CASCADE')
    })

    test('create adds the bridge for a pgvector column', async () => {
      await database.query('CREATE EXTENSION vector')
      await createItems(database, { table: 'halves', type: 'halfvec(8)', rows: 50 })
      expect((await acornctlJson(database, 'index create --table halves --metric ip')).index.operatorClass).toBe(
        'halfvec_ip_ops',
      )
    })
  }
})

describe('search', () => {
  const database = useDatabase()
  const vector = JSON.stringify(QUERY)
  beforeAll(async () => {
    await createItems(database)
    await database.query(`CREATE INDEX near ON items USING acorn (embedding real_cosine_ops) INCLUDE (price);
      CREATE SCHEMA "My.Shop";
      CREATE TABLE "My.Shop"."Odd ""Items""" AS
      SELECT 9007199254740993 AS "Id", date '2024-02-29' AS day, E'\\x1b[2J' AS distance, embedding AS "A", embedding AS "B"
      FROM items LIMIT 1`)
  })

  test("takes the index's metric, joins the filters and shows the strategy", async () => {
    const line = [
      'search --table items --limit 4 --strategy prefilter --recall --vector',
      vector,
      '--where',
      'price < 9 OR price > 90',
      '--where',
      'id > 9 -- note',
    ] as const
    const exact = await database.rows(
      `SELECT id, category, price, title, embedding <=> $1::real[] AS distance FROM items
       WHERE (price < 9 OR price > 90) AND id > 9 ORDER BY (embedding <=> $1::real[]) + 0 LIMIT 4`,
      [QUERY],
    )
    expect(await acornctlJson(database, ...line)).toMatchObject({ rows: exact, recall: 1, scans: [{ index: 'near' }] })
    const { stdout } = await acornctl(database, ...line)
    expect(stdout).toMatch(/4 rows in .*s, cosine distance, strategy prefilter, index near, recall 1.00\n$/)
    expect(stdout).toContain(exact[0]!.title)
  })

  test('aims for a recall, and stops at a distance', async () => {
    const settings = "current_setting('acorn.recall') || ' ' || current_setting('acorn.exact_threshold')"
    const line = 'search --table items --like id=7 --recall 0.99 --exact-threshold off --limit 1 --where'
    expect(await acornctlJson(database, line, `${settings} = '0.99 off'`)).toMatchObject({ rows: [{ id: 7 }] })

    const within = await database.value('SELECT count(*)::int FROM items WHERE embedding <=> $1::real[] < 0.04', [
      QUERY,
    ])
    const { rows, recall } = await acornctlJson(
      database,
      'search --table items --limit 999 --max-distance 0.04 --recall --vector',
      vector,
    )
    expect(within).toBeGreaterThan(0)
    expect([rows.length, recall]).toEqual([within, 1])
  })

  test('takes its query from a row, or from a file in UTF-16', async () => {
    const { rows } = await acornctlJson(database, 'search --table items --like id=7 --limit 1 --select id,embedding')
    const file = join(temporaryFolder(), 'query.json')
    writeFileSync(file, `\ufeff${JSON.stringify(rows[0].embedding, null, 2)}\r\n`, 'utf16le')
    expect(await acornctlJson(database, 'search --table items --limit 1 --exact --vector', `@${file}`)).toMatchObject({
      rows: [{ id: 7 }],
      strategy: 'seq scan',
    })
  })

  test('keeps odd names and values as they are', async () => {
    const line = ['search --column B --table', '"My.Shop"."Odd ""Items"""', '--vector', vector] as const
    expect((await acornctlJson(database, ...line)).rows).toEqual([
      { Id: '9007199254740993', day: '2024-02-29', distance: '\x1b[2J', _distance: expect.any(Number) },
    ])
    expect((await acornctl(database, ...line)).stdout).toContain('\\x1b[2J')
  })

  test.each([
    ['--table nothing --like id=1', 'table "nothing" does not exist'],
    ['--table items', 'needs a query'],
    ['--table items --vector [1,x]', 'element 1 is not a number'],
    ['--table items --vector [1,2]', 'dimensions'],
    ['--table items --vector @missing.json', 'cannot read missing.json: no such file'],
    ['--table items --like id>1', 'matches several'],
    ['--table items --like id=1 --where colour=1', 'column "colour" does not exist'],
    ['--table items --like id=1 --select colour', 'has no column "colour"'],
    ['--table items --like id=1 --column title', 'its type is text'],
    ['--table items --like id=1 --recall 95', 'from 0.5 to 1'],
    ['--table items --like id=1 --recall 0.9 --ef-search 40', 'no effect with --ef-search'],
    ['--table items --like id=1 --exact-threshold maybe', 'on or off'],
    ['--table items --like id=1 --limit 0', 'whole number of at least 1'],
  ])('%s fails with one message', async (flags, message) => {
    expect(await acornctlError(database, `search ${flags}`)).toContain(message)
  })

  test('a filter cannot write', async () => {
    await database.query('CREATE SEQUENCE counter')
    expect(
      await acornctlError(database, 'search --table items --like id=1 --where', "nextval('counter') > 0"),
    ).toContain('read-only')
  })

  test('with --json a failure is JSON too', async () => {
    const stderr = await acornctlError(database, 'search --table items --like nope --json')
    expect(JSON.parse(stderr)).toMatchObject({ error: { code: '42703' } })
  })
})

test('every command has --json and an example in its help', () => {
  const leaves = (command: Command): Command[] =>
    command.commands.length === 0 ? [command] : command.commands.flatMap(leaves)
  const commands = leaves(createProgram())
  expect(commands.length).toBeGreaterThan(15)
  for (const command of commands) {
    let help = ''
    command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp()
    expect(help).toMatch(new RegExp(`--json.*Example:\\n.*acornctl [^\\n]*${command.name()}`, 's'))
  }
})

test('the progress bar shows the share done and the time left', () => {
  let now = 0
  const lines: string[] = []
  const bar = new ProgressBar({ write: (line) => lines.push(line), isTTY: true }, () => now)
  bar.update({ label: 'linking', done: 0, total: 100 })
  now = 20_000
  bar.update({ label: 'linking', done: 25, total: 100 })
  expect(lines.at(-1)).toBe('\rlinking  [######------------------] 25%  1 min 0 s left\x1b[K')
})
