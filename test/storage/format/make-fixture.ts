// Writes the fixture of the library's format version: npx tsx test/storage/format/make-fixture.ts
// A released version's fixture is never made again, since its worth is that an older library wrote it.
import assert from 'node:assert/strict'
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { brotliCompressSync, constants } from 'node:zlib'
import { sequence } from '../../data/random.js'
import { startCluster } from '../../harness/index.js'
import { PAGE_SIZE, relationFile } from '../index-file.js'
import { ITEM_VECTOR } from '../items.js'
import { fixtureDirectory } from './fixture.js'

/** Each kind of key, with the value for row `n`. Enums are left out: their ids differ between databases. */
const VALUES = {
  flag: ['boolean', 'n % 2 = 0'],
  small: ['smallint', 'n % 100 - 50'],
  label: ['integer', 'n % 10'],
  big: ['bigint', '(n % 30 - 15) * 1e12'],
  single: ['real', "CASE n % 50 WHEN 0 THEN 'NaN' ELSE n % 50 / 4.0 - 5 END"],
  double: ['double precision', 'n % 40 / 8.0 - 2'],
  price: ['numeric', '(n % 60 - 20) * 1.25 + n % 2 * 1e-18'],
  day: ['date', "date '1999-12-01' + n % 90"],
  moment: ['timestamptz', "timestamptz '2020-01-01 00:00+00' + n % 70 * interval '1 hour'"],
  span: ['interval', "n % 45 * interval '1 day'"],
  token: ['uuid', 'md5((n % 8)::text)'],
  name: ['text', "CASE n % 60 WHEN 0 THEN repeat('long ', 210) WHEN 1 THEN 'Zoë' ELSE 'name ' || n % 60 END"],
  tags: ['text[]', "ARRAY['tag' || n % 3, 'tag' || n % 7]"],
  document: ['jsonb', "jsonb_build_object('size', n % 4, 'kind', 'k' || n % 3)"],
  blob: ['bytea', 'int4send(n % 5)'],
}
const names = Object.keys(VALUES).join(', ')
const columns = Object.entries(VALUES).map(([name, [type]]) => `${name} ${type}`)
const tokens = sequence(31).map((n) => `token${n}`)

const typedIndexes = (table: string) => `
CREATE INDEX ${table}_cosine ON ${table} USING acorn (embedding real_cosine_ops)
  INCLUDE (${names});
CREATE INDEX ${table}_l2 ON ${table} USING acorn (shifted) WITH (m = 6, gamma = 3, dimensions = 5);
CREATE INDEX ${table}_ip ON ${table} USING acorn (embedding real_ip_ops) INCLUDE (label) WITH (m = 6, gamma = 1);
CREATE INDEX ${table}_l1 ON ${table} USING acorn (embedding real_l1_ops) WITH (m = 4, gamma = 4, backbone = 0);`

const SCHEMA = `-- Written by make-fixture.ts.
CREATE TABLE built (
  id integer, embedding real[], shifted real[],
  ${columns.join(',\n  ')}
) WITH (autovacuum_enabled = off);${typedIndexes('built')}
CREATE TABLE inserted (LIKE built) WITH (autovacuum_enabled = off);${typedIndexes('inserted')}
CREATE TABLE wide (id integer, embedding real[]) WITH (autovacuum_enabled = off);
CREATE INDEX wide_l2 ON wide USING acorn (embedding);
CREATE TABLE grown (
  id integer, embedding real[],
  ${tokens.map((name) => `${name} uuid`).join(',\n  ')}
) WITH (autovacuum_enabled = off);
CREATE INDEX grown_l2 ON grown USING acorn (embedding)
  INCLUDE (${tokens.join(', ')})
  WITH (m = 2, gamma = 1);
${ITEM_VECTOR};
CREATE FUNCTION signed_vector(n integer) RETURNS real[] LANGUAGE sql IMMUTABLE
  RETURN ARRAY(SELECT x + 1::real FROM unnest(item_vector(n, 256)) x);
CREATE TABLE signed (id integer, tenant integer, metadata jsonb) WITH (autovacuum_enabled = off);
CREATE INDEX signed_cosine ON signed USING acorn (signed_vector(id) real_cosine_ops, (metadata ->> 'lang'), metadata)
  WITH (m = 6, gamma = 3);
CREATE INDEX signed_tenants ON signed USING acorn (tenant, signed_vector(id)) WITH (m = 6, gamma = 3);
CREATE TABLE crowded (id integer, tenant integer, embedding real[]) WITH (autovacuum_enabled = off);
CREATE INDEX crowded_l2 ON crowded USING acorn (tenant, embedding) WITH (m = 2, gamma = 1);
`

const typedRows = (table: string, first: number, last: number) => `
  INSERT INTO ${table} SELECT n,
    CASE n % 50 WHEN 0 THEN NULL WHEN 1 THEN '{0,0,0,0,0}' ELSE item_vector(n, 5) END,
    (SELECT array_agg(x + 1000 * d ORDER BY d) FROM unnest(item_vector(n, 5)) WITH ORDINALITY AS element (x, d)),
    ${Object.values(VALUES).map(([type, value], column) => `CASE WHEN (n + ${column}) % 23 > 0 THEN (${value})::${type} END`)}
  FROM generate_series(${first}, ${last}) n`

// Each code takes two pages. The vectors repeat, so that they compress and stay out of TOAST.
const wideRows = (first: number, last: number) => `
  INSERT INTO wide SELECT n, ARRAY(SELECT d % 4 * n + d % 3 FROM generate_series(1, 9000) d)
  FROM generate_series(${first}, ${last}) n`

// Vectors this wide have sign codes, and their offset earns an origin. They are computed, so the table is small.
const signedRows = (first: number, last: number) => `
  INSERT INTO signed SELECT n, nullif(n % 2 * (n % 17), 16), jsonb_build_object('lang', 'l' || n % 4, 'page', n % 9)
  FROM generate_series(${first}, ${last}) n`

const HISTORY = [
  typedRows('built', 1, 400),
  'REINDEX TABLE built',
  typedRows('inserted', 1, 500),
  'DELETE FROM inserted WHERE id % 3 = 0',
  'VACUUM inserted',
  typedRows('inserted', 501, 560),
  wideRows(1, 12),
  'REINDEX TABLE wide',
  wideRows(13, 16),
  // Many lanes make many extents, and many cells make a group split. Most rows then go, which frees ranges.
  `INSERT INTO grown (id, embedding, token30) SELECT n, ARRAY[n / 90, n % 90], md5((n % 2)::text)::uuid
   FROM generate_series(1, 8100) n`,
  'DELETE FROM grown WHERE id > 900 AND (id % 40 > 0 OR id BETWEEN 3000 AND 6000)',
  // Tenant 0 has enough rows to get cells and groups of its own.
  'INSERT INTO crowded SELECT n, n / 8300, ARRAY[n / 90, n % 90] FROM generate_series(1, 8400) n',
  'REINDEX TABLE crowded',
  'VACUUM (FREEZE, DISABLE_PAGE_SKIPPING, INDEX_CLEANUP ON) built, inserted, wide, grown, crowded',
  // Rows that a build placed, rows that were linked later, and rows that still await their edges.
  signedRows(1, 300),
  'REINDEX TABLE signed',
  signedRows(301, 400),
  'VACUUM signed',
  signedRows(401, 450),
  'VACUUM (FREEZE, DISABLE_PAGE_SKIPPING, INDEX_CLEANUP OFF) signed',
]

const cluster = await startCluster({ settings: { autovacuum: false } })
try {
  const db = await cluster.createDatabase()
  for (const statement of [SCHEMA, ...HISTORY]) await db.query(statement)
  const relations = await db.rows<{ name: string; toasted: boolean }>(`
    SELECT relname AS name, pg_relation_size(nullif(reltoastrelid, 0)) > 0 AS toasted
    FROM pg_class WHERE relnamespace = 'public'::regnamespace`)
  assert(!relations.some(({ toasted }) => toasted), 'TOAST tables are not stored')
  const directory = fixtureDirectory(await db.value("SELECT format_version FROM acorn_index_info('wide_l2')"))
  mkdirSync(directory)
  writeFileSync(join(directory, 'schema.sql'), SCHEMA)
  await db.query('CHECKPOINT')
  for (const { name } of relations) {
    const bytes = readFileSync(await relationFile(cluster, db, name))
    // Frozen rows need no transaction log. With no WAL positions either, the pages suit any cluster.
    for (let page = 0; page < bytes.length; page += PAGE_SIZE) bytes.fill(0, page, page + 10)
    const params = { [constants.BROTLI_PARAM_QUALITY]: 10 }
    writeFileSync(join(directory, `${name}.br`), brotliCompressSync(bytes, { params }))
  }
  console.log(`wrote ${directory}`)
} finally {
  await cluster.destroy()
}
