import { beforeAll, describe, expect, test } from 'vitest'
import { createDatabase, Database, useDatabase } from '../harness/index.js'
import { check, checkEach, comparisons, createItems, literal, search } from './oracle.js'
import { effort, Random } from './random.js'

// The Kelvin sign and the dotted capital I have ASCII letters as their lower case.
const words = ['', ' ', 'oak', 'Oak', 'OAK ', 'oaks', 'red oak', 'chêne', 'CHÊNE', 'oa\u212a', 'İris', 'IRIS', 'iris']
const oddities = ['a%b', 'a_b', 'a\\b', 'two\nlines', 'a\x1cb', '栎树', '42', '٤٢']

describe('text columns', () => {
  const db = useDatabase()
  const values = [...words, ...oddities]

  beforeAll(async () => {
    await db.query(`CREATE EXTENSION citext; CREATE DOMAIN label AS varchar(20)`)
    await db.query(`CREATE COLLATION blind (provider = icu, locale = 'und-u-ks-level1', deterministic = false)`)
    await createItems(db, {
      word: ['text', values],
      label: ['label', values],
      padded: ['char(10)', values],
      caseless: ['citext', values],
      body: ['text', ['oak', `${'elm '.repeat(50_000)}oak`, 'elm '.repeat(300), `${'x'.repeat(1021)}oak`]],
      wide: ['char(2000)', ['oak', 'elm']],
      raw: ['bytea', ['\\x00', '\\x00ff', 'oak']],
    })
  })

  test.each(['word', 'label', 'padded'])('%s: equality and lists', (column) =>
    checkEach(db, [
      ...values.map((value) => `${column} = ${literal(value, 'unknown')}`),
      `'oak  ' = ${column}`,
      `${column} IN ('oak', 'chêne', 'pine')`,
      `${column} IN ('oak', NULL)`,
      `${column} = ALL ('{oak,oak}')`,
      `${column} IS DISTINCT FROM 'oak'`,
      `(${column} = 'oak') IS NULL`,
      `${column} IS NULL`,
    ]),
  )

  test.each(['word', 'label', 'padded'])('%s: patterns and functions', (column) =>
    checkEach(db, [
      ...['oak', 'oak%', '%oak', '%a%', 'o_k%', 'ch_ne%', '', '%', '% ', 'a\\%b%', 'a\\\\b%', '%树%', '%k'].flatMap(
        (pattern) => ['LIKE', 'ILIKE'].map((operator) => `${column} ${operator} ${literal(pattern)}`),
      ),
      ...['^oak', 'oak *$', '\\d', '^\\w+$', 'a\\sb', '\\moak\\M', '(.)\\1', 'Ê', '(?i)^OAK', 'o.l'].flatMap(
        (pattern) => ['~', '~*'].map((operator) => `${column} ${operator} ${literal(pattern)}`),
      ),
      `${column} SIMILAR TO '(oak|iris)%'`,
      `${column} LIKE 'a!_b%' ESCAPE '!'`,
      `${column} LIKE ANY ('{oak%,%ris%}')`,
      `${column} ILIKE ALL ('{o%,%k%}')`,
      `starts_with(${column}, 'oa')`,
      `${column} ^@ 'chê'`,
      `regexp_like(${column}, '^O', 'i')`,
      `lower(${column}) = 'oak'`,
      `lower(${column}) IN ('chêne', 'iris')`,
      `upper(${column}) LIKE upper('%oak%')`,
      `length(${column}) = 3`,
      `coalesce(${column}, 'oak') = 'oak'`,
    ]),
  )

  test.each(['C', 'en-x-icu', 'tr-x-icu', 'lt-x-icu'])('under the collation %s', (collation) => {
    const word = `(word COLLATE "${collation}")`
    return checkEach(db, [
      ...comparisons.map((operator) => `${word} ${operator} 'Oak'`),
      ...[`ILIKE 'iris'`, `ILIKE '%K'`, `~* '^iris'`, `~ '\\s'`, `~ '^[[:alpha:]]+$'`].map((test) => `${word} ${test}`),
      `lower(${word}) = 'iris'`,
      `upper(${word}) LIKE 'IR%'`,
    ])
  })

  test('a nondeterministic collation makes different bytes equal', async () => {
    expect(await check(db, `word COLLATE blind = 'chene'`)).toBeGreaterThan(await check(db, `word = 'chêne'`))
    await checkEach(db, [`word COLLATE blind IN ('oak', 'iris')`])
  })

  test('an extension’s operators run on the heap', async () => {
    await checkEach(db, [`caseless = 'oak'`], 'heap')
    await checkEach(db, [`caseless::text = 'oak'`, 'caseless IS NULL'])
  })

  test('values too long to store', async () => {
    await checkEach(db, [`body LIKE '%oak'`, `body = 'oak'`, `body ~ 'elm e'`, `wide = 'oak'`], 'lossy')
    await check(db, `body LIKE '%oak'`)
  })

  test('bytea', () => checkEach(db, [`raw = '\\x00'`, `raw > '\\x00'`, `raw LIKE 'o%'`]))

  test.each([
    [`word ~ 'pine('`, '2201B'],
    [`word ~ 'pine{300}'`, '2201B'],
    [`word LIKE 'oak\\'`, '22025'],
    [`word COLLATE blind ~ 'pine'`, '0A000'],
  ])('%s raises what the plain plan raises', async (where, code) => {
    await expect(db.query(`SELECT id FROM items WHERE ${where}`)).rejects.toMatchObject({ code })
    await expect(db.query(search(where))).rejects.toMatchObject({ code })
  })
})

describe('generated patterns', () => {
  const db = useDatabase()
  const random = new Random(7)
  const characters = [...'aaabbbcAB  1_-.]é\n']

  beforeAll(() => {
    const texts = Array.from({ length: 399 }, () => random.several(0, 7, () => random.pick(characters)))
    return createItems(db, { word: ['text', texts] }, 400)
  })

  const members = [...'abcB1_é .^', 'a-c', 'A-b', ' -1', '\\w', '\\D', '\\]', '[:upper:]', '[:alpha:]', '[:space:]']
  const bracket = () => {
    const inside = random.several(1, 3, () => random.pick(members))
    return `[${random.pick(['', '', '^', ']', '-', '^]'])}${inside}${random.pick(['', '', '-'])}]`
  }
  const atom = (depth: number): string =>
    random.pick([
      () => random.pick([...'aabbcAB 1_-]é.']),
      () => random.pick(['ab', 'ba', 'a', 'b', '\\.', '\\w', '\\W', '\\d', '\\s', '\\S', '\\n']),
      bracket,
      () => (depth ? `(${random.pick(['', '?:'])}${regex(depth - 1)})` : 'a'),
    ])()
  const piece = (depth: number) =>
    random.below(6)
      ? atom(depth) + random.pick(['', '', '', '', '', '*', '+', '?', '{2}', '{0,2}', '{1,}', '+?', '{0}'])
      : random.pick(['^', '$', '^', '$', '\\m', '\\M', '\\y', '\\A', '\\Z'])
  const regex = (depth: number) => random.several(1, 2, () => random.several(1, 4, () => piece(depth)), '|')

  test('regular expressions', async () => {
    let valid = 0
    for (let round = 0; round < 400 * effort; round++) {
      const where = `word ${random.pick(['~', '~', '~*', '!~'])} ${literal(regex(2))}`
      const error = await db.query(`SELECT FROM items WHERE ${where}`).then(
        () => undefined,
        (error: Error) => error,
      )
      if (error) await expect(db.query(search(where)), where).rejects.toThrow(error.message)
      else await check(db, where).then(() => valid++)
    }
    expect(valid).toBeGreaterThan(300 * effort)
  })

  test('LIKE patterns', async () => {
    for (let round = 0; round < 200 * effort; round++) {
      const pattern = random.several(0, 5, () => random.pick([...'%%%_aabB é', '\\_', '\\a']))
      await check(db, `word ${random.pick(['LIKE', 'ILIKE', 'NOT LIKE'])} ${literal(pattern)}`)
    }
  })
})

test.each(['LATIN1', 'EUC_JP', 'SQL_ASCII'])('in %s a character is what the server says it is', async (encoding) => {
  const owner = await createDatabase({ extensions: [] })
  const db = new Database(owner, `${owner.name}_encoded`)
  try {
    await owner.query(`CREATE DATABASE ${db.name} TEMPLATE template0 ENCODING ${encoding} LOCALE 'C'`)
    await db.query(`SET client_encoding = UTF8; CREATE EXTENSION acorn`)
    await createItems(db, { word: ['text', ['a°b', 'a°°b', 'aXb', 'ab', '°']] })
    const tests = [`LIKE 'a_b'`, `LIKE 'a__b'`, `LIKE '%°b'`, `~ '^a.b$'`, `~ '^[^a]$'`, `ILIKE 'A%B'`, `= 'a°b'`]
    await checkEach(
      db,
      tests.map((test) => `word ${test}`),
    )
  } finally {
    await db.drop()
    await owner.drop()
  }
})
