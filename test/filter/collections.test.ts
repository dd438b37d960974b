import { beforeAll, test } from 'vitest'
import { useDatabase } from '../harness/index.js'
import { checkEach, createItems, literal } from './oracle.js'

const db = useDatabase()

/** Arrays of every shape over three values. */
const arrays = (a: string, b: string, c: string) => [
  '{}',
  `{${a}}`,
  `{${a},${a}}`,
  `{${b},${a}}`,
  `{${c},NULL,${b}}`,
  '{NULL}',
  `{{${a},${b}},{NULL,${c}}}`,
  `[-1:0]={${c},${a}}`,
  `{${`${b},NULL,`.repeat(6)}${c}}`,
]

const elements = {
  tags: ['text', 'oak', '""', 'chêne'],
  labels: ['varchar', 'oak', 'a', 'Oak'],
  padded: ['bpchar', 'oak', '"oak "', 'elm'],
  flags: ['bool', 't', 'f', 't'],
  shorts: ['int2', '1', '-1', '0'],
  numbers: ['int4', '1', '-2', '70000'],
  longs: ['int8', '1', '-2', '5000000000'],
  floats: ['float8', '0', '-0', 'NaN'],
  prices: ['numeric', '1', '1.0', '2'],
  days: ['date', '2024-01-01', 'infinity', '1999-12-31'],
  keys: ['uuid', '0'.repeat(32), '1'.repeat(32), 'f'.repeat(32)],
  moods: ['mood', 'sad', 'glad', 'fine'],
} as const

const documents = [
  '{}',
  '"oak"',
  '5',
  'null',
  '["oak", 5.0, {"kind": "elm"}, ["ash"]]',
  '{"kind": "oak", "age": 100, "tall": true, "tags": ["a", "b"]}',
  '{"kind": "Oak", "age": 100.00, "tall": "true", "tags": []}',
  '{"kind": null, "age": 0.50, "in": {"kind": "oak", "tags": [{"x": 1}, "a"]}}',
  '{"kind": ["oak"], "age": "100"}',
  '{"kind": {"a": 1}, "age": 1e3}',
]

beforeAll(async () => {
  await db.query(`CREATE TYPE mood AS ENUM ('sad', 'fine', 'glad'); CREATE TYPE pair AS (a int, b int)`)
  await db.query(`CREATE COLLATION blind (provider = icu, locale = 'und-u-ks-level1', deterministic = false)`)
  const columns = Object.entries(elements).map(([name, [type, a, b, c]]) => [name, [`${type}[]`, arrays(a, b, c)]])
  await createItems(db, {
    ...Object.fromEntries(columns),
    many: ['int4[]', ['{1}', `{${Array.from({ length: 3000 }, (_, step) => step)}}`, '{2999}']],
    meta: ['jsonb', documents],
    plain: ['json', documents],
    words: ['tsvector', ['oak:1 red:2', 'elm', '']],
    during: ['daterange', ['[2024-01-01,2024-02-01)', 'empty', '(,2023-01-01]']],
    address: ['inet', ['10.0.0.1', '10.1.0.0/16', '::1']],
    place: ['point', ['(1,2)', '(3,4)']],
    pair: ['pair', ['(1,2)', '(,)']],
    pairs: ['pair[]', ['{"(1,2)"}', '{}']],
  })
})

test.each(Object.entries(elements))('array %s', (name, [type, a, b, c]) => {
  const sets = ['{}', `{${a}}`, `{${a},${b},${a}}`, `{${c},NULL}`].map((set) => literal(set, `${type}[]`))
  const member = `(${literal(`{${b}}`, `${type}[]`)})[1]`
  return checkEach(db, [
    ...sets.flatMap((set) => ['&&', '@>', '<@'].map((operator) => `${name} ${operator} ${set}`)),
    ...['&&', '@>', '<@', '='].map((operator) => `${sets[2]} ${operator} ${name}`),
    `${member} = ANY (${name})`,
    `${member} = ALL (${name})`,
    `${member} < ANY (${name})`,
    `cardinality(${name}) = 2`,
    `${name} IS NULL`,
  ])
})

test('members of another type, and NULL', () =>
  checkEach(db, [
    '1 = ANY (shorts)',
    '65537 = ANY (shorts)',
    '-2 = ANY (longs)',
    '70000::int8 = ANY (numbers)',
    `'oak' = ANY (labels)`,
    `labels::text[] && '{a}'`,
    `'OAK' COLLATE blind = ANY (tags)`,
    `tags && '{chene}' COLLATE blind`,
    `(nullif(current_user, current_user)::text COLLATE "C" = ANY (tags)) IS NULL`,
    `numbers && '{${Array.from({ length: 100 }, (_, step) => step)}}'`,
  ]))

test('arrays too long to store', () => checkEach(db, [`many && '{2999}'`, `many <@ '{1}'`, '5 = ANY (many)'], 'lossy'))

test('jsonb containment', () => {
  const parts = ['{"kind": "oak"}', '{"age": 100.0}', '{"age": 0.5}', '{"in": {"tags": [{"x": 1.0}]}}', '[5]', '[[]]']
  return checkEach(db, [
    ...[...documents, ...parts].flatMap((part) => ['@>', '<@', '='].map((operator) => `meta ${operator} '${part}'`)),
    `'{"tall": true}' <@ meta`,
    `meta->'tags' @> '"a"'`,
    `meta->'in'->'tags' @> '["a"]'`,
    `meta->'age' = '100'`,
  ])
})

test('jsonb members', () =>
  checkEach(db, [
    ...['oak', '["oak"]', '{"a": 1}', 'null'].map((text) => `meta->>'kind' = '${text}'`),
    ...['100', '100.00', '0.50', '0.5', '1000'].map((text) => `meta->>'age' = '${text}'`),
    `meta->>'tall' = 'true'`,
    `meta->>'kind' IN ('oak', 'Oak', NULL)`,
    `meta->'in'->>'kind' = 'oak'`,
    `meta->>0 = 'oak'`,
    `meta#>>'{in,kind}' = 'oak'`,
    `meta->>'kind' IS NULL`,
    `meta->>'kind' ILIKE 'o%'`,
    `(meta->>'kind') COLLATE blind = 'OAK'`,
    `(meta->>'age')::numeric > 50`,
    `meta ? 'tall'`,
    `meta->'tags' ?| '{a,z}'`,
    `meta @? '$.age ? (@ > 50)'`,
    `jsonb_path_match(meta, '$.kind == $kind', '{"kind": "oak"}')`,
    `plain->>'kind' = 'oak'`,
  ]))

test('full text, ranges and networks', () =>
  checkEach(db, [
    `words @@ to_tsquery('simple', 'oak & !elm')`,
    `words @@ 'oak <-> red'`,
    `during @> '2024-01-15'::date`,
    `during && '[2022-01-01,2024-01-02)'`,
    `address << '10.0.0.0/8'`,
    `address = '::1'`,
  ]))

test('other types can be included, and are filtered on the heap', () =>
  checkEach(db, [`place ~= '(1,2)'`, 'place IS NULL', 'pair IS NULL', `pairs @> '{"(1,2)"}'`], 'heap'))

test('an array operator under ANY and ALL takes a list of arrays', async () => {
  await db.query('CREATE DOMAIN int_list AS int[]')
  const lists = `ARRAY['{1}'::int_list, '{-2,70000}'::int_list]`
  const operators = ['@>', '<@', '&&', '='].flatMap((operator) => [`${operator} ANY`, `${operator} ALL`])
  await checkEach(
    db,
    operators.map((operator) => `numbers ${operator} (${lists})`),
  )
})
