import { beforeAll, describe, expect, it } from 'vitest'
import { useDatabase } from '../harness/index.js'
import { withSettings } from '../query/session.js'
import { check, checkEach, createItems, explain, ids, securities } from './oracle.js'

const long = (letter: string) => letter.repeat(1500)

/** More top-level keys than a column has lanes, long values at several depths, and documents that are no objects. */
const documents = [
  `{"team": "red", "year": 2021, "score": 1.50, "ok": true, "text": "${long('a')}", "tags": ["x", "y"]}`,
  `{"team": "blue", "year": 1999, "score": -3, "ok": false, "tags": [], "at": "2024-02-03", "none": null}`,
  `{ "te\\u0061m" : "red" , "year":2024, "loc": {"page": 3, "body": "${long('b')}", "lines": {"from": 1, "to": 9}} }`,
  `{"team": "old", "team": "grün", "loc": {"page": 12}, "k1": 1, "k2": "two", "k3": [3], "k4": {"k": 4}, "score": 1e2}`,
  `{"team": "", "year": 2021, "tags": ["y", "z"], "k2": "two", "people": [{"name": "ann"}, {"name": "bo"}], "0": "zero"}`,
  `{"text": "short", "loc": {"body": "short", "page": 3}, "vector": [${Array(400).fill(0.25)}], "at": "2023-01-01"}`,
  '{}',
  '["team", {"team": "red"}]',
  '"team"',
  'null',
]

const accessors = [
  `doc ->> 'team' = 'red'`,
  `doc ->> 'team' = 'grün'`,
  `doc ->> 'team' IN ('red', 'blue', '')`,
  `doc ->> 'team' LIKE 'r%'`,
  `doc ->> 'k2' = 'two'`,
  `doc ->> 'missing' IS NULL`,
  `doc -> 'none' IS NOT NULL`,
  `doc -> 'text' IS NOT NULL`,
  `doc #>> '{team}' = 'red'`,
  `doc #>> '{loc,page}' = '3'`,
  `doc #>> '{tags,0}' = 'y'`,
  `doc #>> '{people,1,name}' = 'bo'`,
  `doc -> 'loc' -> 'lines' ->> 'to' = '9'`,
  `doc -> 'tags' ->> -1 = 'y'`,
  `doc ->> 0 = 'team'`,
  `doc ->> 'score' = '1.50'`,
  `(doc ->> 'year')::int BETWEEN 2000 AND 2022`,
  `(doc ->> 'score')::float > 1`,
  `(doc ->> 'score')::numeric = 100`,
  `(doc ->> 'ok')::boolean`,
  `(doc ->> 'at')::date < '2024-01-01'`,
  `NULLIF(doc ->> 'team', '') IS NULL`,
  `coalesce(doc ->> 'team', doc ->> 'text2', doc ->> 'at') > 'm'`,
  `doc ->> 'team' = 'red' OR (doc #>> '{loc,page}')::int > 10`,
  `CASE WHEN doc ->> 'team' = 'red' THEN (doc ->> 'year')::int ELSE (doc ->> 'k1')::int END < 2022`,
  `CASE doc ->> 'team' WHEN 'red' THEN true WHEN doc ->> 'k2' THEN NULL ELSE false END`,
  `CASE WHEN tenant = 1 THEN doc ->> 'team' = 'red' ELSE doc ->> 'k2' = 'two' END`,
  `(doc ->> 'year')::int - 2000 > abs((doc ->> 'score')::numeric) * 10`,
  `to_date(doc ->> 'at', 'YYYY-MM-DD') > '2024-01-01'`,
  `doc IS NULL`,
]

/** `DOC` is the column as jsonb. */
const operators = [
  `DOC @> '{"team": "red"}'`,
  `DOC @> '{"year": 2021, "tags": ["y"], "k2": "two"}'`,
  `DOC @> '{"loc": {"page": 3.0}}'`,
  `DOC @> '{"score": 100}'`,
  `DOC @> '{}'`,
  `DOC @> '["team"]'`,
  `'{"ok": false}' <@ DOC`,
  `DOC @> ANY (ARRAY['{"team": "blue"}', '{"k1": 1}']::jsonb[])`,
  `DOC -> 'tags' @> '["y"]'`,
  `DOC -> 'tags' ? 'x'`,
  `DOC -> 'tags' ?| '{x,z}'`,
  `DOC -> 'loc' ? 'body'`,
  `DOC ? 'text'`,
  `DOC ? 'team'`,
  `DOC ?& '{team,k4}'`,
  `DOC -> 'team' = '"red"'`,
  `(DOC)['team'] = '"red"'`,
  `(DOC)['tags'][1] = '"z"'`,
  `((DOC)['loc']['page'])::int > 3`,
  `coalesce(DOC, '{"team": "red"}') ->> 'team' = 'red'`,
  `jsonb_typeof(DOC) = 'object'`,
  `jsonb_typeof(DOC -> 'loc') = 'object'`,
  `CASE WHEN jsonb_typeof(DOC -> 'tags') = 'array' THEN jsonb_array_length(DOC -> 'tags') > 0 ELSE false END`,
  `DOC @@ '$.team == "red"'`,
  `DOC @@ 'strict $.team == "red"'`,
  `DOC @@ '$.year > 2000 && $.score == 1.5'`,
  `DOC @@ '$.ok == false || $.loc.page == 12'`,
  `DOC @@ '$.tags[*] == "y"'`,
  `DOC @@ '$.tags[last] == "y"'`,
  `DOC @@ '!($.team like_regex "^r")'`,
  `DOC @@ 'exists($.text)'`,
  `DOC @@ '$.year % 2 == 1 && $.team starts with "r"'`,
  `DOC @? '$.people[*] ? (@.name == "bo")'`,
  `DOC @? '$ ? (@.team == "red" && @.year >= 2024)'`,
  `DOC @? '$.loc.lines.* ? (@ > 5)'`,
  `jsonb_path_match(DOC, '$.team == $x', '{"x": "red"}')`,
  `jsonb_path_match(DOC, '$.team == $x', '{"x": ["red", "blue"]}')`,
  `jsonb_path_exists(DOC, '$.year ? (@ >= $low)', '{"low": 2021}')`,
  `jsonb_path_query_first(DOC, '$.loc.page') = '3'`,
]

/** From PostgreSQL 17. */
const standard = [
  `JSON_VALUE(doc, '$.team') = 'red'`,
  `JSON_VALUE(doc, '$.score' RETURNING int DEFAULT 7 ON ERROR) = 7`,
  `JSON_EXISTS(doc, '$.year ? (@ > $low)' PASSING 2000 AS low)`,
  `JSON_QUERY(doc, '$.loc.lines') @> '{"to": 9}'`,
]

/** Each reads a value that is too long to be kept. */
const lossy = [
  `doc ->> 'text' LIKE 'aaa%'`,
  `doc ->> 'text' = '${long('a')}'`,
  `doc ->> 'loc' LIKE '%bbb%'`,
  `doc #>> '{vector,7}' = '0.25'`,
  `doc #>> '{}' LIKE '%"red"%'`,
  `DOC @> '{"vector": [0.25]}'`,
  `DOC -> 'text' = 'null'`,
  `DOC <@ '{"team": "red", "year": 2024, "loc": {"page": 3, "body": null, "lines": {"from": 1, "to": 9}}}'`,
  `jsonb_typeof(DOC -> 'text') = 'string'`,
  `DOC @? '$.** ? (@ starts with "bb")'`,
  `DOC @? '$.keyvalue() ? (@.value starts with "aa")'`,
  `DOC @@ '$.vector.size() > 1'`,
]

describe.each(['jsonb', 'json'])('%s of several kB', (type) => {
  const db = useDatabase()
  const typed = (clauses: string[]) => clauses.map((clause) => clause.replaceAll('DOC', 'doc::jsonb'))
  beforeAll(() => createItems(db, { doc: [type, documents], tenant: ['int', ['1', '2']] }, 132))

  describe.each(securities('tenant = 1'))('$name', ({ run }) => {
    it('fetches only the matches of a member', () => run(db, () => checkEach(db, accessors)))
    it("fetches only the matches of jsonb's operators", () =>
      run(db, () => checkEach(db, [...typed(operators), ...(db.major >= 17 ? standard : [])])))
    it('asks the heap about long values', () => run(db, () => checkEach(db, typed(lossy), 'lossy')))
  })

  it('takes its keys from parameters', async () => {
    await db.query(`SET plan_cache_mode = force_generic_plan;
      PREPARE keyed (text, text) AS SELECT id FROM items WHERE doc ->> $1 = $2 ORDER BY embedding <-> '{0,0}' LIMIT 999`)
    for (const [key, value] of [`'team' 'red'`, `'k2' 'two'`, `NULL 'red'`, `'other' 'x'`].map((it) => it.split(' '))) {
      await check(db, `doc ->> ${key}::text = ${value}`, 'exact', `EXECUTE keyed (${key}, ${value})`)
    }
  })

  it('agrees with its table, before and after a vacuum', async () => {
    for (const step of ['SELECT', 'DELETE FROM items WHERE id % 2 = 0', 'VACUUM items']) {
      await db.query(step)
      await db.query(`SELECT acorn_check('items_embedding_doc_tenant_idx', true)`)
      expect(await check(db, `doc ->> 'team' = 'red'`, 'lossy')).toBeGreaterThan(0)
    }
  })
})

describe('a table of documents', () => {
  const db = useDatabase()
  const nearest = (where: string) => `SELECT id FROM items WHERE ${where} ORDER BY embedding <-> '{50,50}' LIMIT 10`
  const columnBytes = (index: string) => db.value<string>('SELECT column_bytes FROM acorn_index_info($1)', [index])

  beforeAll(() =>
    db.query(`
      SELECT setseed(0.5);
      CREATE TABLE items AS SELECT id, ARRAY[100 * random(), 100 * random()]::real[] AS embedding,
        jsonb_build_object('team', 't' || id % 20, 'file', 'f' || id / 20, 'stamp', id * 7919 % 10007,
          'body', repeat(md5(id::text), 60)) AS doc
      FROM generate_series(1, 10000) id;
      CREATE INDEX items_acorn ON items USING acorn (embedding) INCLUDE (doc);
      ANALYZE items;
      SET acorn.strategy = prefilter`),
  )

  it('takes under 100 bytes a row for documents of 2 kB', async () => {
    expect(Number(await columnBytes('items_acorn')) / 10000).toBeLessThan(100)
  })

  it.each([
    `doc @> '{"team": "t7"}'`,
    `doc ->> 'file' = 'f77'`,
    `jsonb_path_match(doc, '$.file == $x', '{"x": "f77"}')`,
    `(doc ->> 'stamp')::int < 1000`,
    `(doc ->> 'stamp')::int < 15`,
    `(doc ->> 'stamp')::int < 0`,
    `doc @@ '$.stamp > 9000 && $.team != "t1"'`,
  ])('fetches few rows for %s', async (where) => {
    const expected = await withSettings(db, { enable_indexscan: 'off' }, () => ids(db, nearest(where)))
    for (const strategy of ['prefilter', 'auto']) {
      await db.query(`SET acorn.strategy = ${strategy}; SET enable_seqscan = off`)
      const scan = await explain(db, nearest(where))
      expect([scan['Heap Fetches'] <= 5 * expected.length, scan['Narrowed By']], strategy).toEqual([true, undefined])
      const found = await ids(db, nearest(where))
      expect(strategy === 'auto' ? found.length : found).toEqual(strategy === 'auto' ? expected.length : expected)
    }
  })
})

describe('a first key that two sessions add at once', () => {
  const db = useDatabase()

  it('is found in the rows of both', async () => {
    await createItems(db, { doc: ['jsonb', ['{"a": 1}']] }, 20)
    const sessions = await Promise.all([0, 1, 2].map(() => db.connect()))
    const insert = `INSERT INTO items SELECT 100 + $1 * 20 + n, ARRAY[n, $1::int],
      jsonb_build_object('k' || (n + $1 * 3) % 10, 1) FROM generate_series(0, 19) n`
    await Promise.all(sessions.map((session, number) => session.query(insert, [number])))
    for (let key = 0; key < 10; key++) expect(await check(db, `doc ? 'k${key}'`)).toBe(6)
  })
})
