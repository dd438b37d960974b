import type { Shape } from './shapes.js'

// Shapes in which a stage above the scan, or a query above the scan's own, says how many rows are needed.

const d = '(embedding <~> $1)'
const top = 'ORDER BY distance LIMIT 10'
const best = 'ORDER BY distance DESC LIMIT 10'

/** A search may miss a document's best chunk and return its next. */
const chunks = (value = d, direction = '') => ({
  among: `SELECT document AS id, ${value} AS distance FROM items ORDER BY 2 ${direction}`,
})
const similar = chunks(`1 - ${d}`, 'DESC')
const least = `SELECT document AS id, min${d} AS distance FROM items`
const first = (value = d, order = 'distance') =>
  `SELECT DISTINCT ON (document) document AS id, ${value} AS distance FROM items ORDER BY document, ${order}`

export const groups: Shape[] = [
  ['GROUP BY with min', `${least} GROUP BY document ${top}`, chunks()],
  ['a filter and a tie-breaker', `${least} WHERE tenant < 6 GROUP BY 1 ORDER BY 2, 1 LIMIT 10`, chunks()],
  ['a second page', `${least} GROUP BY 1 ${top} OFFSET 10`, chunks()],
  ['a LIMIT from a subquery', `${least} GROUP BY 1 ORDER BY 2 LIMIT (SELECT max(id) * 3 FROM queries)`, chunks()],
  [
    'the greatest similarity',
    `SELECT document AS id, max(1 - ${d}) AS distance FROM items GROUP BY 1 ${best}`,
    similar,
  ],
  ['1 - min', `SELECT document AS id, 1 - min${d} AS distance FROM items GROUP BY 1 ${best}`, similar],
  [
    'a similarity selected, a distance ordered by',
    `SELECT document AS id, 1 - min${d} AS distance FROM items GROUP BY 1 ORDER BY min${d} LIMIT 10`,
    similar,
  ],
  [
    'a rounded min',
    `SELECT document AS id, round(min${d}::numeric, 3) AS distance FROM items GROUP BY 1 ${top}`,
    chunks(`round(${d}::numeric, 3)`),
  ],
  [
    'the text of the best chunk',
    `SELECT document AS id, min${d} AS distance, (array_agg(title ORDER BY ${d}))[1] AS title FROM items GROUP BY 1 ${top}`,
    { among: `SELECT document AS id, ${d} AS distance, title FROM items ORDER BY 2` },
  ],
  ['HAVING a threshold', `${least} GROUP BY 1 HAVING min${d} <= NEAR ${top}`, chunks()],
  ['HAVING a wide threshold', `${least} GROUP BY 1 HAVING min${d} < FAR ${top}`, chunks()],
  [
    'GROUP BY a joined table',
    `SELECT documents.id, min${d} AS distance FROM documents JOIN items ON document = documents.id
     WHERE published GROUP BY documents.id ${top}`,
    chunks(),
  ],
  ['GROUP BY in a CTE', `WITH best AS (${least} GROUP BY 1) SELECT * FROM best ${top}`, chunks()],
  [
    'GROUP BY over a subquery',
    `SELECT document AS id, min(d) AS distance FROM (SELECT document, ${d} AS d FROM items) s GROUP BY 1 ${top}`,
    chunks(),
  ],
  ['GROUP BY the key', `SELECT id, ${d} AS distance FROM items JOIN grants USING (document) GROUP BY id ${top}`],
  ['DISTINCT ON', `SELECT * FROM (${first()}) s ${top}`, chunks()],
  [
    'DISTINCT ON with tie-breakers',
    `SELECT * FROM (${first(d, 'distance, items.id')}) s ORDER BY 2, 1 LIMIT 10`,
    chunks(),
  ],
  ['DISTINCT ON with a similarity', `SELECT * FROM (${first(`1 - ${d}`, d)}) s ${best}`, similar],
  ['DISTINCT ON with a threshold', `SELECT * FROM (${first()}) s WHERE distance <= NEAR ${top}`, chunks()],
  [
    'DISTINCT ON, then a join',
    `WITH best AS (${first()}) SELECT best.* FROM best JOIN documents USING (id) WHERE published ${top}`,
    chunks(),
  ],
  [
    'row number 1 of a partition',
    `SELECT id, distance FROM (
       SELECT document AS id, ${d} AS distance, row_number() OVER (PARTITION BY document ORDER BY ${d}) AS n FROM items) s
     WHERE n = 1 ${top}`,
    chunks(),
  ],
  ['DISTINCT ON the distance', `SELECT DISTINCT ON (${d}) id, ${d} AS distance FROM items ORDER BY ${d}, id LIMIT 10`],
  ['DISTINCT', `SELECT DISTINCT id, ${d} AS distance FROM items JOIN grants USING (document) ${top}`],
  [
    'DISTINCT with the vector',
    `SELECT DISTINCT items.*, ${d} AS distance FROM items JOIN grants USING (document) ${top}`,
  ],
  ['DISTINCT with a tie-breaker', `SELECT DISTINCT id, 1 - ${d} AS distance FROM items ORDER BY 2 DESC, 1 LIMIT 10`],
  [
    'the best chunks for each of several vectors',
    `SELECT q.id AS part, n.* FROM queries q, LATERAL (
       SELECT min(id) AS id, 0 AS distance FROM (
         SELECT document AS id FROM items WHERE score < 2000 GROUP BY 1 ORDER BY min(embedding <~> q.embedding) LIMIT 1) s) n`,
    { settings: { 'acorn.strategy': 'prefilter' } },
  ],
]

const rows = { among: `SELECT id, ${d} AS distance FROM items ORDER BY 2` }
const numbered = { ...rows, numbered: true }
const ranked = (rank = 'row_number', order = d) =>
  `SELECT id, ${d} AS distance, ${rank}() OVER (ORDER BY ${order}) AS rank FROM items`

export const ranks: Shape[] = [
  ['ordered by the rank', `${ranked()} ORDER BY rank LIMIT 20`, numbered],
  ['a second page', `${ranked()} WHERE tenant < 6 ORDER BY rank LIMIT 10 OFFSET 10`, numbered],
  ['numbered as they come', `SELECT id, ${d} AS distance, row_number() OVER () > 0 AS rank FROM items ${top}`, rows],
  ['with no ORDER BY', `${ranked()} LIMIT 20`, numbered],
  ['with a tie-breaker in the window', `${ranked('row_number', `${d}, id`)} ORDER BY rank LIMIT 20`, numbered],
  ['with a tie-breaker after the rank', `${ranked('rank')} ORDER BY rank, id LIMIT 20`, rows],
  ['a LIMIT from a subquery', `${ranked()} ORDER BY rank LIMIT (SELECT least(max(id), 30) * 2 FROM queries)`, numbered],
  ['over a join', `${ranked()} JOIN grants USING (document) WHERE member = 2 ORDER BY rank LIMIT 20`, numbered],
  ['ordered by the outer query', `SELECT * FROM (${ranked()}) s ORDER BY rank LIMIT 20`, numbered],
  [
    'ordered by a reciprocal rank',
    `SELECT id, ${d} AS distance, 1.0 / (60 + row_number() OVER (ORDER BY ${d})) AS rank FROM items ORDER BY 3 DESC LIMIT 20`,
    numbered,
  ],
  ['cut by the row number', `SELECT * FROM (${ranked()}) s WHERE rank <= 20 ORDER BY rank`, numbered],
  ['cut by the rank', `WITH s AS (${ranked('rank')}) SELECT * FROM s WHERE 21 > rank ORDER BY rank`, rows],
  ['cut by the dense rank', `SELECT * FROM (${ranked('dense_rank')}) s WHERE rank < 9 ORDER BY rank`, rows],
  ['cut to a range', `SELECT * FROM (${ranked()}) s WHERE rank BETWEEN 11 AND 20 ORDER BY rank`, numbered],
  [
    'fused with another ranking',
    `WITH near AS (SELECT * FROM (${ranked()}) s WHERE rank <= 20), other AS (SELECT id FROM items WHERE id < 20)
     SELECT near.* FROM near LEFT JOIN other USING (id) ORDER BY rank`,
    numbered,
  ],
  [
    'of the best chunks',
    `SELECT document AS id, min${d} AS distance, row_number() OVER (ORDER BY min${d}) AS rank FROM items
     GROUP BY 1 ORDER BY rank LIMIT 10`,
    { ...chunks(), numbered: true },
  ],
]

const arm = (where: string, columns = `id, ${d} AS distance`) => `SELECT ${columns} FROM items WHERE ${where}`
const arms = (columns?: string) => `${arm('tenant < 4', columns)} UNION ALL ${arm('tenant > 7', columns)}`

export const unions: Shape[] = [
  ['arms that select the distance', `${arms()} ${top}`],
  ['arms that select the vector', `SELECT id, ${d} AS distance FROM (${arms('id, embedding')}) u ${top}`],
  [
    'a similarity and a filter outside',
    `SELECT id, 1 - ${d} AS distance FROM (${arms('*')}) u WHERE score < 5000 ${best}`,
  ],
  [
    'an arm with a join, and one with no WHERE',
    `SELECT id, ${d} AS distance FROM items JOIN grants USING (document) WHERE member = 2
     UNION ALL SELECT -id, ${d} FROM items ${top}`,
  ],
  [
    'a vector from a subquery',
    `SELECT id, embedding <~> (SELECT embedding FROM queries WHERE id = 1) AS distance FROM (${arms('id, embedding')}) u ${top}`,
  ],
]

const whole = { exact: true, tieBroken: true }
const within = (name: string, clause: string): Shape => [
  name,
  `SELECT id, ${d} AS distance FROM items WHERE ${clause} ORDER BY heap_score`,
  whole,
]

/** A threshold with no ORDER BY on the distance. */
export const radii: Shape[] = [
  ['a count', `SELECT 1 AS id, count(*) AS distance FROM items WHERE ${d} < FAR`, whole],
  within('another order', `${d} <= NEAR`),
  within('on a similarity, with filters', `1 - ${d} > 1 - FAR AND tenant < 6 AND heap_score % 2 = 0`),
  within('that holds no row', `${d} < NEAR - 1000`),
  ['that holds every row', `SELECT 1 AS id, sum(id) AS distance FROM items WHERE ${d} < FAR + 1000`, whole],
  ['NOT EXISTS', `SELECT 1 AS id, 0 AS distance WHERE NOT EXISTS (SELECT FROM items WHERE ${d} < NEAR - 1000)`, whole],
  [
    'around each row of a join',
    `SELECT q.id, count(*) AS distance FROM queries q JOIN items ON items.embedding <~> q.embedding < NEAR GROUP BY 1 ORDER BY 1`,
    { ...whole, access: 'any' },
  ],
  [
    'around each outer row',
    `SELECT id, (SELECT count(*) FROM items WHERE embedding <~> q.embedding < FAR) AS distance FROM queries q ORDER BY 1`,
    whole,
  ],
]

const exact = { exact: true, access: 'any' } as const

/** These look like the shapes above, but need more than the first row of a group, or than the first rows. */
export const wholeStages: Shape[] = [
  ['a count beside min', `SELECT document AS id, min${d} AS distance, count(*) FROM items GROUP BY 1 ${top}`, exact],
  ['the greatest distance', `SELECT document AS id, max${d} AS distance FROM items GROUP BY 1 ${top}`, exact],
  ['the farthest best chunks', `${least} GROUP BY 1 ${best}`, exact],
  [
    'min with FILTER',
    `SELECT document AS id, min${d} FILTER (WHERE tenant < 6) AS distance FROM items GROUP BY 1 ${top}`,
    exact,
  ],
  ['HAVING a count', `${least} GROUP BY 1 HAVING count(*) > 22 ${top}`, exact],
  ['HAVING a lower bound', `${least} GROUP BY 1 HAVING min${d} > FAR ${top}`, exact],
  ['DISTINCT ON the farthest', `SELECT * FROM (${first(d, 'distance DESC')}) s ${top}`, exact],
  [
    'a test of the best chunk',
    `SELECT id, distance FROM (
       SELECT DISTINCT ON (document) document AS id, tenant, ${d} AS distance FROM items ORDER BY document, distance) s
     WHERE tenant = 3 ${top}`,
    exact,
  ],
  [
    'two chunks of each document',
    `SELECT id, distance FROM (
       SELECT id, ${d} AS distance, row_number() OVER (PARTITION BY cluster ORDER BY ${d}) AS n FROM items) s
     WHERE n <= 2 ${top}`,
    exact,
  ],
  [
    'a bound on ranks that all tie',
    `SELECT * FROM (SELECT id, ${d} AS distance, rank() OVER () FROM items ORDER BY 2) s WHERE rank <= 2 ${top}`,
    exact,
  ],
  ['the last ranks', `SELECT * FROM (${ranked()} ORDER BY rank DESC LIMIT 5) s ORDER BY rank`, exact],
  ['ranks filtered outside', `SELECT * FROM (${ranked()}) s WHERE id % 50 = 0 ORDER BY rank LIMIT 5`, exact],
]
