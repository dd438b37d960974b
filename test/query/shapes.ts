import type { Expectation } from './oracle.js'
import { groups, radii, ranks, unions, wholeStages } from './stage-shapes.js'

/**
 * A statement on the tables of `shapeTables`. `$1` is the query vector and `<~>` the operator; `NEAR` and `FAR` are
 * the distances of the 5th and the 300th nearest row.
 */
export type Shape = readonly [name: string, sql: string, expectation?: Expectation]

export const shapeTables = `
  DROP TABLE IF EXISTS documents, grants, queries CASCADE;
  CREATE TABLE documents AS SELECT id, id % 5 AS owner, id % 4 > 0 AS published FROM generate_series(1, 500) id;
  ALTER TABLE documents ADD PRIMARY KEY (id);
  CREATE TABLE grants AS
    SELECT member, document FROM generate_series(1, 5) member, generate_series(1, 500) document
    WHERE pick(document, member, 3) = 0;
  ALTER TABLE grants ADD PRIMARY KEY (member, document);
  CREATE TABLE queries AS SELECT id, id AS tenant, sample(2000000 + id)::VECTOR AS embedding FROM generate_series(1, 3) id;
  ANALYZE documents, grants, queries;
  CREATE VIEW live_items AS SELECT * FROM items WHERE deleted_at IS NULL;
  CREATE VIEW published_items AS
    SELECT items.*, owner FROM items JOIN documents ON documents.id = document WHERE published;
  DROP FUNCTION IF EXISTS embed, match_items;
  CREATE FUNCTION embed(prompt text) RETURNS VECTOR STABLE LANGUAGE plpgsql
    AS 'BEGIN RETURN prompt::VECTOR; END'`

const d = '(embedding <~> $1)'
const select = `SELECT id, ${d} AS distance FROM items`
const joined = `SELECT items.id, ${d} AS distance FROM items`
const top = 'ORDER BY distance LIMIT 10'
const where = (name: string, clause: string): Shape => [name, `${select} WHERE ${clause} ${top}`]
const by = (name: string, key: string, direction = ''): Shape => [
  name,
  `SELECT id, ${key} AS distance FROM items WHERE tenant < 6 ORDER BY ${key} ${direction} LIMIT 10`,
]
const lateral = (outer: string, clause: string, limit = '5') => `
  SELECT q.id AS part, n.* FROM ${outer} LATERAL (
    SELECT id, embedding <~> q.embedding AS distance FROM items WHERE ${clause} ORDER BY 2 LIMIT ${limit}) n`
const fromRow = (name: string, source: string, clause: string, expectation?: Expectation): Shape => [
  name,
  `SELECT items.id, items.embedding <~> q.embedding AS distance FROM items, ${source} WHERE ${clause} ${top}`,
  expectation,
]
const tieBroken = { tieBroken: true }
const exact = { exact: true }

const vectors: Shape[] = [
  by('a parameter', 'embedding <~> $1'),
  by('a parameter cast from text', 'embedding <~> $1::text::VECTOR'),
  by('a parameter cast from an array', `embedding <~> translate($1, '[]', '{}')::float8[]::VECTOR`),
  by('a parameter cast from JSON', `embedding <~> (jsonb_build_object('v', $1::text) ->> 'v')::VECTOR`),
  by('a stable function', 'embedding <~> embed($1)'),
  by('a scalar subquery', 'embedding <~> (SELECT embedding FROM items WHERE id = 7)'),
  by('a subquery that finds no row', 'embedding <~> (SELECT embedding FROM items WHERE id = -1)'),
  by('COALESCE', 'embedding <~> COALESCE((SELECT embedding FROM queries WHERE id = 0), $1)'),
  by('swapped operands', '$1 <~> embedding'),
  [
    'a subquery written twice',
    `SELECT id, embedding <~> (SELECT embedding FROM queries WHERE id = 1) AS distance FROM items
     WHERE id <> 7 ORDER BY (SELECT embedding FROM queries WHERE id = 1) <~> embedding LIMIT 10`,
  ],
  [
    'a CTE that holds the vector',
    `WITH q AS (SELECT $1::VECTOR AS v) SELECT id, embedding <~> q.v AS distance FROM items CROSS JOIN q ${top}`,
  ],
  [
    'a CTE that is read twice',
    `WITH q AS (SELECT embed($1) AS v) SELECT id, embedding <~> (SELECT v FROM q) AS distance FROM items
     WHERE embedding <~> (SELECT v FROM q) < FAR ${top}`,
  ],
  ['VALUES', `SELECT id, embedding <~> v AS distance FROM items, (VALUES ($1::VECTOR)) q (v) ${top}`],
  fromRow('a joined row, by its key', 'items q', 'q.id = 7 AND items.id <> q.id'),
  fromRow('a joined row that sets the filter', 'items q', 'q.id = 7 AND items.tenant = q.tenant'),
  fromRow('a joined row that does not exist', 'items q', 'q.id = -1'),
  fromRow(
    'a joined subquery of one row',
    '(SELECT embedding FROM queries ORDER BY id FETCH NEXT ROW ONLY) q',
    'score < 5000',
  ),
  fromRow('a joined function', 'embed($1) q (embedding)', 'score < 5000'),
  fromRow('several joined rows', 'queries q', 'items.tenant = q.tenant', { access: 'any' }),
  ['a lateral row', lateral('queries q,', 'true')],
  ['a lateral row with its own filter', lateral('queries q,', 'tenant = q.tenant')],
  ['a lateral row with its own heap filter', lateral('queries q,', 'heap_score < q.id * 1500')],
  ['a lateral row with its own B-tree filter', lateral('queries q,', 'btree_score < q.id * 1500')],
  ['a lateral row with its own limit', lateral('queries q,', 'true', 'q.id * 4')],
  [
    'a lateral row with its own threshold',
    lateral('queries q,', 'embedding <~> q.embedding < NEAR + (FAR - NEAR) * q.id'),
  ],
  [
    'lateral rows that repeat',
    lateral(
      '(SELECT n AS id, embedding FROM generate_series(1, 4) n JOIN queries ON id = 1 + n % 2 ORDER BY n) q,',
      'score < 2000',
    ),
  ],
  ['a left lateral join', `${lateral('queries q LEFT JOIN', 'tenant = q.tenant')} ON true`],
  ['a lateral self-join', lateral('(SELECT * FROM items WHERE id = ANY(ARRAY[1, 2])) q,', 'id <> q.id')],
  [
    'a batch of vectors',
    lateral(
      '(SELECT n::int AS id, v::VECTOR AS embedding FROM unnest(ARRAY[$1, $1]) WITH ORDINALITY u (v, n)) q,',
      'tenant = q.id',
    ),
  ],
  [
    'a correlated subquery',
    `SELECT q.id AS part, n.id, n.embedding <~> q.embedding AS distance FROM queries q,
       unnest(ARRAY(SELECT items FROM items WHERE tenant = q.tenant AND score < 3000
                    ORDER BY embedding <~> q.embedding LIMIT 5)) n`,
  ],
]

const orderings: Shape[] = [
  ['an alias', `${select} ${top}`],
  ['a position', `${select} ORDER BY 2 ASC LIMIT 10`],
  ['NULLS LAST', `${select} ORDER BY distance ASC NULLS LAST LIMIT 10`],
  ['NULLS FIRST', `${select} ORDER BY distance NULLS FIRST LIMIT 10`],
  ['USING', `${select} ORDER BY distance USING < LIMIT 10`],
  by('1 - distance', `1 - ${d}`, 'DESC'),
  by('1 - distance, NULLS LAST', `1 - ${d}`, 'DESC NULLS LAST'),
  by('a negated distance', `-${d}`, 'DESC'),
  by('distance * -1', `${d} * -1`, 'DESC'),
  by('(2 - distance) / 2', `(2 - ${d}) / 2`, 'DESC'),
  by('1 + distance', `1 + ${d}`),
  by('a percentage', `round(((1 - ${d}) * 100)::numeric, 4)`, 'DESC'),
  by('a cast to real', `${d}::real`),
  by('exp(-distance)', `exp(-${d})`, 'DESC'),
  ['a tie-breaker', `${select} ORDER BY distance, id LIMIT 10`, tieBroken],
  ['two tie-breakers', `${select} ORDER BY distance, deleted_at DESC, id DESC LIMIT 10`, tieBroken],
  [
    'a similarity with a tie-breaker',
    `SELECT id, 1 - ${d} AS distance FROM items ORDER BY 2 DESC, id LIMIT 10`,
    tieBroken,
  ],
  [
    'a rounded distance with a tie-breaker',
    `SELECT id, round(${d}::numeric, 2) AS distance FROM items ORDER BY 2, id DESC LIMIT 10`,
    tieBroken,
  ],
  ['a second distance', `${select} ORDER BY distance, embedding <~> sample(5)::VECTOR LIMIT 10`],
  ['a leading key that WHERE fixes', `${select} WHERE tenant = 3 ORDER BY tenant, distance LIMIT 10`],
  ['a similarity selected, a distance ordered by', `SELECT id, 1 - ${d} AS distance FROM items ORDER BY ${d} LIMIT 10`],
]

const limits: Shape[] = [
  ['LIMIT 0', `${select} ORDER BY distance LIMIT 0`, { access: 'any' }],
  ['OFFSET', `${select} WHERE tenant = 3 ${top} OFFSET 40`],
  ['a deep OFFSET', `${select} ${top} OFFSET 400`, { leastRecall: 0 }],
  ['an OFFSET past the matches', `${select} WHERE score < 50 ${top} OFFSET 45`],
  ['FETCH FIRST', `${select} ORDER BY distance OFFSET 5 ROWS FETCH FIRST 10 ROWS ONLY`],
  ['WITH TIES', `${select} ORDER BY distance FETCH FIRST 10 ROWS WITH TIES`],
  ['a LIMIT from a subquery', `${select} ORDER BY distance LIMIT (SELECT max(id) * 5 FROM queries)`],
  ['a LIMIT from a setting', `${select} ORDER BY distance LIMIT least(current_setting('max_index_keys')::int, 200)`],
  ['no LIMIT', `${select} WHERE score < 200 ORDER BY distance`, { ...exact, access: 'any' }],
  ['LIMIT ALL', `${select} WHERE score < 200 ORDER BY distance LIMIT ALL`, { ...exact, access: 'any' }],
  ['a LIMIT outside an ordered subquery', `SELECT * FROM (${select} ORDER BY distance) s LIMIT 10`],
  ['an ordered subquery, ordered again', `SELECT * FROM (${select} ORDER BY distance) s ${top}`],
]

const thresholds: Shape[] = [
  where('fewer rows than the LIMIT', `${d} <= NEAR`),
  where('fewer rows, strictly', `${d} < NEAR`),
  where('more rows than the LIMIT', `${d} < FAR`),
  where('no row', `${d} < NEAR - 1000`),
  where('written backwards', `FAR > ${d} AND tenant = 3`),
  where('with swapped operands', '($1 <~> embedding) <= NEAR'),
  where('on a similarity', `1 - ${d} > 1 - FAR AND score < 200`),
  where('on a rounded distance', `round(${d}::numeric, 8) <= round(NEAR::numeric, 8)`),
  where('from a subquery', `${d} <= (SELECT NEAR FROM queries WHERE id = 1)`),
  where('that is NULL', `${d} < (SELECT NEAR FROM queries WHERE id = 0)`),
  where('that is NaN', `${d} < 'NaN'`),
  where('BETWEEN', `${d} BETWEEN NEAR AND FAR`),
  where('from below', `${d} > FAR`),
  where('negated', `NOT ${d} > NEAR`),
  where('under OR', `(${d} <= NEAR OR score < 3)`),
  where('on another vector', `embedding <~> sample(5)::VECTOR > FAR`),
  ['a keyset', `${select} WHERE (${d}, id) > (FAR, 0) ORDER BY distance, id LIMIT 10`, tieBroken],
  [
    'on a score, through a CTE',
    `WITH scored AS (SELECT id, (2 - ${d}) / 2 AS distance FROM items)
     SELECT * FROM scored WHERE distance >= (2 - NEAR) / 2 ORDER BY distance DESC LIMIT 10`,
  ],
  ['outside the LIMIT', `SELECT * FROM (${select} ${top}) s WHERE distance < FAR`],
]

const filters: Shape[] = [
  where('soft deletes', 'deleted_at IS NULL AND embedding IS NOT NULL AND id <> 7'),
  where('JSON text', `metadata ->> 'source' = 's3'`),
  where('JSON containment', `metadata @> '{"source": "s3"}'`),
  where('an empty JSON filter', `metadata @> '{}'`),
  where('a JSON number', `(metadata ->> 'year')::float BETWEEN 2005 AND 2015`),
  where('a JSON path', `metadata @@ '$.year > 2010 && $.source != "s1"'`),
  where('a JSON path function', `jsonb_path_match(metadata, '$.year == $value', '{"value": 2010}')`),
  where('JSON keys', `metadata ? 'year' AND metadata -> 'source' ?| ARRAY['s1', 's2']`),
  where('full text', `to_tsvector('simple', title) @@ plainto_tsquery('simple', 'red')`),
  where('ILIKE and a regular expression', `title ILIKE '%RED' AND title ~ '^item [1-5]'`),
  where('tags', `tags && '{t1,t2}' AND NOT tags @> '{u3}'`),
  where('a member of an array', `'t1' = ANY(tags)`),
  where('optional arguments', '(NULL::int IS NULL OR tenant = NULL) AND (3 IS NULL OR tenant = 3)'),
  where(
    'COALESCE and CASE',
    'tenant = COALESCE(NULL, tenant) AND CASE WHEN tenant < 3 THEN score < 5000 ELSE true END',
  ),
  where('a row comparison', '(tenant, cluster) > (5, 10)'),
  where('a list of rows', '(tenant, cluster) IN ((1, 2), (3, 4), (5, 6), (7, 8))'),
  where('rows already seen', 'id <> ALL (ARRAY(SELECT generate_series(1, 5000)))'),
  where('all three places', 'tenant < 8 AND btree_score < 6000 AND heap_score % 2 = 0'),
  where('OR across places', '(tenant = 3 OR btree_score < 500 OR heap_score > 9500)'),
  where('an array from a subquery', 'tenant = ANY (ARRAY(SELECT tenant FROM queries))'),
  where('a value from a subquery', 'tenant = (SELECT max(tenant) FROM queries)'),
  where('the clock', `COALESCE(deleted_at, now()) >= now() - interval '1 day'`),
  where('a condition on no column', `current_setting('max_index_keys') <> '' AND tenant = 3`),
  where('a false condition on no column', `current_setting('max_index_keys') = ''`),
]

const granted = 'SELECT FROM grants WHERE member = 2 AND grants.document = items.document'
const aboveTheScan: Shape[] = [
  ['a join', `${joined} JOIN documents ON documents.id = document WHERE published ${top}`],
  ['a narrow join', `${joined} JOIN documents ON documents.id = document WHERE owner = 1 AND tenant < 6 ${top}`],
  [
    'a join that is narrower than it looks',
    `${joined} JOIN documents d ON d.id = document WHERE d.id + score / 3000 <> ALL ('{0}') AND d.id * score % 4999 < 1 ${top}`,
    { access: 'any' },
  ],
  ['a left join', `${joined} LEFT JOIN grants ON grants.document = items.document AND member = 2 ${top}`],
  [
    'two joins',
    `${joined} JOIN documents d ON d.id = document JOIN grants g ON g.document = d.id WHERE member = 2 AND published ${top}`,
  ],
  [
    'a join that repeats rows',
    `SELECT id, member AS part, ${d} AS distance FROM items JOIN grants USING (document) ORDER BY 3, 2 LIMIT 10`,
  ],
  [
    'a join on the key',
    `${joined} JOIN generate_series(1, 10000, 3) n ON n = id WHERE heap_score < 5000 ${top}`,
    { settings: { enable_sort: 'off' } },
  ],
  ['EXISTS', `${select} WHERE EXISTS (${granted}) ${top}`],
  ['NOT EXISTS', `${select} WHERE NOT EXISTS (${granted}) ${top}`],
  ['EXISTS under OR', `${select} WHERE tenant = 3 OR EXISTS (${granted}) ${top}`],
  ['IN', `${select} WHERE document IN (SELECT document FROM grants WHERE member = 2) ${top}`],
  ['NOT IN', `${select} WHERE document NOT IN (SELECT document FROM grants WHERE member = 2) ${top}`],
  ['a correlated filter', `${select} WHERE (SELECT published FROM documents WHERE id = document) ${top}`],
  ['a view', `SELECT id, ${d} AS distance FROM live_items WHERE tenant = 3 ${top}`],
  ['a view with a join', `SELECT id, ${d} AS distance FROM published_items WHERE owner < 3 ${top}`],
  ['a CTE', `WITH mine AS (SELECT * FROM items WHERE tenant = 3) SELECT id, ${d} AS distance FROM mine ${top}`],
  ['a subquery', `SELECT id, distance FROM (SELECT *, ${d} AS distance FROM items) s WHERE tenant = 3 ${top}`],
  [
    'a filter on an ordered subquery',
    `SELECT id, distance FROM (${select} ORDER BY distance LIMIT 5000) s WHERE id % 20 = 0 LIMIT 10`,
    { access: 'any' },
  ],
  ['a materialized search', `WITH s AS MATERIALIZED (${select} ${top}) SELECT * FROM s ORDER BY distance + 0`],
  [
    'eager loading',
    `SELECT s.*, owner FROM (SELECT id, document, ${d} AS distance FROM items ${top}) s
     LEFT JOIN documents ON documents.id = document ORDER BY distance`,
  ],
  [
    'JSON for each row',
    `SELECT id, ${d} AS distance, r.* FROM items LEFT JOIN LATERAL (
       SELECT json_agg(member ORDER BY member) AS members FROM grants WHERE grants.document = items.document) r ON true
     WHERE tenant = 3 ${top}`,
  ],
  ['a union of searches', `(${select} WHERE tenant = 1 ${top}) UNION (${select} WHERE tenant < 3 ${top}) ${top}`],
  ['row numbers', `SELECT id, ${d} AS distance, row_number() OVER (ORDER BY ${d}) AS rank FROM items ${top}`],
  [
    'ranks with a bound',
    `SELECT * FROM (SELECT id, ${d} AS distance, rank() OVER (ORDER BY ${d}) FROM items) s WHERE rank <= 10 + 0 * id LIMIT 10`,
    { access: 'any' },
  ],
  ['a set in the select list', `SELECT id, ${d} AS distance, generate_series(1, id % 2) AS part FROM items ${top}`],
]

const grouped = { ...exact, access: 'any' } as const
const wholeResults: Shape[] = [
  [
    'GROUP BY the key',
    `SELECT id, ${d} AS distance, count(member) FROM items LEFT JOIN grants USING (document)
     WHERE tenant = 3 GROUP BY id ${top}`,
    grouped,
  ],
  [
    'GROUP BY the distance',
    `SELECT min(id) AS id, round(${d}::numeric, 1) AS distance, count(*) FROM items GROUP BY 2 ORDER BY 2 LIMIT 3`,
    grouped,
  ],
  ['the least distance', `SELECT 1 AS id, min${d} AS distance FROM items WHERE tenant = 3`, grouped],
  [
    'a total beside a page',
    `SELECT id, ${d} AS distance, count(*) OVER () FROM items WHERE tenant = 3 ${top}`,
    grouped,
  ],
  [
    'an ordered aggregate',
    `SELECT 1 AS id, 0 AS distance, array_agg(id ORDER BY ${d}, id) FROM items WHERE score < 300`,
    grouped,
  ],
  [
    'the gap to the row before',
    `SELECT id, ${d} AS distance, lag(id) OVER (ORDER BY ${d}, id) FROM items ${top}`,
    grouped,
  ],
  [
    'the nullable side of a join',
    `SELECT d.id, ${d} AS distance FROM documents d LEFT JOIN items ON items.id = d.id AND tenant < 11
     ORDER BY distance NULLS FIRST LIMIT 60`,
    grouped,
  ],
  ['a running sum', `SELECT id, ${d} AS distance, sum(score) OVER (ORDER BY ${d}) FROM items ${top}`, grouped],
]

export const shapes: Record<string, Shape[]> = {
  'the vector': vectors,
  'the ordering': orderings,
  'the limit': limits,
  'a threshold': thresholds,
  'a filter': filters,
  'above the scan': aboveTheScan,
  'the nearest groups': groups,
  'a rank': ranks,
  'UNION ALL': unions,
  'a radius': radii,
  'an exact result': [...wholeResults, ...wholeStages],
}

/** Statements that an index on the distance cannot serve. */
export const unserved: Shape[] = [
  ['count(*)', 'SELECT 1 AS id, count(*) AS distance FROM items'],
  ['count(*) on an included column', 'SELECT 1 AS id, count(*) AS distance FROM items WHERE tenant = 3'],
  ['included columns alone', 'SELECT score AS id, tenant AS distance FROM items ORDER BY tenant, score LIMIT 10'],
  ['another key first', `${select} ORDER BY tenant, distance LIMIT 10`],
  by('farthest first', d, 'DESC'),
  by('least similar first', `1 - ${d}`),
  by('a negative factor', `${d} * -2`),
  by('a factor of unknown sign', `${d} * (SELECT -min(id) FROM queries)`),
  by('a function that turns', `abs(${d} - FAR)`),
  by('a square that turns', `(${d} - FAR) ^ 2`),
  by('a reciprocal with a pole', `1 / (${d} - NEAR - 1e-9)`, 'DESC'),
  by('a distance as text', `${d}::text`),
  by('a score with another column', `${d} + score / 1000.0`),
  by('two distances', `${d} + (embedding <~> sample(5)::VECTOR)`),
  by('the distance of a row to itself', 'embedding <~> embedding'),
  by('distance + 0', `${d} + 0`),
  ['the greatest distance', `SELECT 1 AS id, max${d} AS distance FROM items`],
  ['a sample', `${select} TABLESAMPLE BERNOULLI (50) REPEATABLE (1) ${top}`],
]
