import type { Random } from '../filter/random.js'
import { type Space, spaces } from './spaces.js'

/** A column whose rows and comparands are drawn from `values`, written as SQL. */
export interface Column {
  name: string
  type: string
  values: string[]
  /** Clauses beyond comparisons, with `@` for the column and `?` for a value. */
  clauses?: string[]
  /** An expression from those clauses, which the index may hold in the column's place. */
  expression?: string
}

const DOCUMENTS = 300
/** A tenant gets cells past 8,192 rows with a vector. Up to a fifth of the rows have none. */
const CROWDED_ROWS = 13_000
const CROWD_PERCENT = 85

const quoted = (...values: unknown[]) => values.map((value) => `'${value}'`)
const series = <T>(length: number, value: (n: number) => T) => Array.from({ length }, (_, n) => value(n))
const floats = quoted('-Infinity', -1.5, '-0', 0, 0.1, 1, 16777217, 1e30, 'Infinity', 'NaN')
const words = quoted('', 'a', 'A', 'ab', 'abc', 'b ', 'Bär', 'zebra', '日本', '50%', 'long '.repeat(60))
const patterns = [
  `@ LIKE 'a%'`,
  `@ NOT LIKE '%b_'`,
  `@ ILIKE '%B%'`,
  `@ ~ '^[a-z]+$'`,
  `@ !~* 'a|ä'`,
  `@ < ? COLLATE "C"`,
]
const arrayClauses = ['@ && ?', '@ @> ?', '@ <@ ?', 'cardinality(@) > 1']

export const columns: Column[] = [
  { name: 'tiny', type: 'smallint', values: quoted(-32768, -1, 0, 1, 2, 32767), clauses: ['@ < 100000', '@ > 0.5'] },
  {
    name: 'tenant',
    type: 'int',
    values: quoted(...series(12, (n) => n)),
    clauses: ['@ % 3 = 1', '@ = 3::bigint', '@ < tiny'],
    expression: '@ % 3',
  },
  { name: 'document', type: 'int', values: quoted(...series(DOCUMENTS, (n) => n)) },
  { name: 'rare', type: 'int', values: quoted(...series(400, (n) => n * 5)) },
  {
    name: 'big',
    type: 'bigint',
    values: quoted(-(2n ** 63n), -1, 0, 2n ** 31n, 2n ** 53n + 1n, 2n ** 63n - 1n),
    clauses: ['@ > 0'],
  },
  { name: 'single', type: 'real', values: floats, clauses: ['@ = 0.1::float8', '@ > 0.1'] },
  { name: 'double', type: 'float8', values: floats, clauses: ['@ >= 0.1::real'] },
  {
    name: 'price',
    type: 'numeric',
    values: quoted(-3, 0, '0.10', 0.1, 19.99, '1e40', '0.1000000000000000000001', 'NaN'),
    clauses: ['@ < 20'],
  },
  { name: 'flag', type: 'boolean', values: quoted(true, false), clauses: ['@', '@ IS NOT TRUE', '@ IS UNKNOWN'] },
  {
    name: 'day',
    type: 'date',
    values: quoted('-infinity', '1999-12-31', '2024-02-29', '2024-03-01'),
    clauses: [`@ < timestamptz '2024-03-01 03:00Z'`],
  },
  {
    name: 'local',
    type: 'timestamp',
    values: quoted('1970-01-01', '2024-03-10 02:30', '2024-03-10 07:30', 'infinity'),
    clauses: ['@ < now()'],
  },
  {
    name: 'moment',
    type: 'timestamptz',
    values: quoted('2024-03-01 00:00Z', '2024-03-01 00:00-05', '2024-03-10 07:30Z'),
    clauses: [`@ >= date '2024-03-01'`],
  },
  {
    name: 'key',
    type: 'uuid',
    values: quoted(...series(8, (n) => `${'07f8'[n % 4]!.repeat(16)}${String(n).repeat(16)}`)),
  },
  { name: 'mood', type: 'mood', values: quoted('sad', 'calm', 'fine', 'glad') },
  { name: 'stars', type: 'stars', values: quoted(1, 2, 3, 4, 5) },
  {
    name: 'word',
    type: 'text',
    values: words,
    clauses: [...patterns, `lower(@) = 'a'`, `starts_with(@, 'a')`],
    expression: 'lower(@)',
  },
  { name: 'code', type: 'varchar', values: quoted(...series(300, (n) => `a${n.toString(20)}`)), clauses: patterns },
  { name: 'padded', type: 'char(4)', values: quoted('', 'a', 'a ', 'ab', 'B'), clauses: [`@ LIKE 'a%'`] },
  {
    name: 'tags',
    type: 'text[]',
    values: quoted('{}', '{a}', '{a,b}', '{b,c,d}', '{a,NULL}', '{e}'),
    clauses: [...arrayClauses, `'a' = ANY(@)`],
    expression: 'cardinality(@)',
  },
  {
    name: 'groups',
    type: 'int[]',
    values: quoted('{}', '{1}', '{1,2}', '{2,3,70000}', '{NULL}'),
    clauses: [...arrayClauses, '2 <> ALL(@)'],
  },
  {
    name: 'metadata',
    type: 'jsonb',
    values: quoted('{}', '{"a": 1}', '{"a": 1.0, "b": "x"}', '{"a": [1, 2]}', '{"b": null}', '["a"]'),
    clauses: ['@ @> ?', `jsonb_exists(@, 'a')`, `@ ->> 'b' = 'x'`, `@ -> 'a' = '1'`],
    expression: `@ ->> 'b'`,
  },
]

export const customTypes = `
  CREATE TYPE mood AS ENUM ('sad', 'fine', 'glad');
  ALTER TYPE mood ADD VALUE 'calm' BEFORE 'fine';
  CREATE DOMAIN stars AS int CHECK (VALUE BETWEEN 1 AND 5)`

/** Member 0 may read no document, and members 1 to 4 more and more of them. Member 2 has a NULL among them. */
export const grants = `
  CREATE TABLE grants AS
    SELECT member, granted FROM generate_series(1, 4) member, generate_series(0, ${DOCUMENTS}) granted
    WHERE pick(granted, member, 100) < (ARRAY[1, 10, 40, 95])[member] UNION ALL VALUES (2, NULL::int);
  ANALYZE grants`

const policies = [
  'tenant < 7',
  `tenant = current_setting('max_index_keys')::int % 29`,
  'document IN (SELECT granted FROM grants WHERE member = 3)',
  'tenant = 1 OR EXISTS (SELECT FROM grants WHERE member = 2 AND granted = document)',
]

export interface RandomTable {
  /** The function that gives a row's vector. Points that are `scattered` have no clusters, and are hard to search. */
  point: 'sample' | 'scattered'
  space: Space
  dimensions: number
  rows: number
  columns: Column[]
  /** The column before the vector, if the index has one. */
  tenantColumn?: Column
  /** The statements that make the table `items`, to be run one at a time. */
  script: string[]
}

/**
 * On a `hard` table a narrow search misses many of the nearest rows, and so finds some late. In the last two kinds one
 * tenant has enough rows for cells and a graph of its own: at the build, or only after inserts.
 */
export type TableKind = 'usual' | 'hard' | 'large tenant' | 'growing tenant'

/** The index's columns: the tenant's before the vector, and most others after it or in INCLUDE. */
function indexColumns(random: Random, space: Space, chosen: Column[], tenantColumn?: Column): string {
  const keys = [...(tenantColumn ? [tenantColumn.name] : []), `embedding ${space.name}`]
  const included: string[] = []
  for (const { name, expression } of chosen.filter((column) => column !== tenantColumn && random.below(3) > 0)) {
    if (random.below(2) === 0) included.push(name)
    else keys.push(expression && random.below(2) === 0 ? `(${expression.replace('@', name)})` : name)
  }
  return `(${keys}) ${included.length > 0 ? `INCLUDE (${included})` : ''}`
}

export function randomTable(random: Random, kind: TableKind): RandomTable {
  const hard = kind === 'hard'
  const crowded = kind === 'large tenant' || kind === 'growing tenant'
  const space = random.pick(spaces)
  const dimensions = hard ? 48 : random.pick([2, 5, 16, 16, 33])
  const point = hard ? 'scattered' : 'sample'
  const rows = hard ? 4000 : crowded ? CROWDED_ROWS : random.pick([40, 300, 1500, 3000, 6000])
  const chosen = columns.filter(({ name }) => ['tiny', 'tenant', 'document'].includes(name) || random.below(3) === 0)
  const tenantColumn = crowded || (!hard && random.below(2) === 0) ? random.pick(chosen) : undefined
  const stream = () => 1 + random.below(1e6)

  const value = (column: Column) => {
    const { type, values } = column
    // Reading past the end of the array gives NULL.
    const slots = values.length + random.pick([0, 1, values.length])
    const position = random.pick([
      `pick(id, ${stream()}, ${slots})`,
      `pick(id, ${stream()}, ${slots}) * pick(id, ${stream()}, 101) / 100`,
      `cluster_of(id) * ${slots} / 24`,
    ])
    const isCrowd = crowded && column === tenantColumn ? `pick(id, ${stream()}, 100) < ${CROWD_PERCENT}` : 'false'
    return `(ARRAY[${values}])[CASE WHEN ${isCrowd} THEN 1 ELSE 1 + ${position} END]::${type}`
  }
  const vector = () => `(CASE
    WHEN pick(id, ${stream()}, 1000) < ${random.pick([0, 0, 3, 100])} THEN NULL
    WHEN pick(id, ${stream()}, 1000) < ${random.pick([0, 0, 3, 100])} THEN array_fill(0::real, '{${dimensions}}')
    WHEN pick(id, ${stream()}, 1000) < ${hard ? 0 : random.pick([0, 0, 50, 500])} THEN ${point}(id % 3, ${dimensions})
    ELSE ${point}(id, ${dimensions}) END)`
  const selectList = `id, ${vector()}, ${chosen.map(value)}`
  const insert = (first: number, last: number) =>
    `INSERT INTO items SELECT ${selectList} FROM generate_series(${first}, ${last}) id`

  const options = hard
    ? 'm = 4'
    : random.pick(['', '', 'gamma = 1', 'm = 4, gamma = 3', 'backbone = 0', 'm = 24, m_beta = 0'])
  const builtShare = kind === 'growing tenant' ? 0.5 : random.pick(rows > 1500 ? [1, 0.9] : [1, 0.5, 0])
  const built = Math.floor(rows * builtShare)
  const partitioned = !crowded && random.below(5) === 0
  const leaves = partitioned ? ['items_0', 'items_1'] : ['items']
  const some = () => `pick(id, ${stream()}, 100) < ${random.pick(rows > 1500 ? [2, 10] : [2, 30, 90])}`
  const change = () => {
    const column = random.pick(chosen)
    return random.pick([
      `DELETE FROM items WHERE ${some()}`,
      `UPDATE items SET ${column.name} = ${value(column)} WHERE ${some()}`,
      `UPDATE items SET embedding = ${vector().replace(`${point}(id,`, `${point}(-id,`)} WHERE ${some()}`,
      `BEGIN; ${insert(-50, -1)}; ROLLBACK`,
      'VACUUM items',
    ])
  }
  const otherIndex = ({ name, type }: Column) =>
    `CREATE INDEX ON items USING ${/\[]|jsonb/.test(type) ? 'gin' : random.pick(['btree', 'btree', 'hash'])} (${name})`

  const script = [
    'DROP TABLE IF EXISTS items',
    `CREATE TABLE items (id int PRIMARY KEY, embedding ${space.type}, ${chosen.map(({ name, type }) => `${name} ${type}`)})
     ${partitioned ? 'PARTITION BY HASH (id)' : ''}`,
    ...(partitioned ? leaves : []).map(
      (name, n) => `CREATE TABLE ${name} PARTITION OF items FOR VALUES WITH (MODULUS 2, REMAINDER ${n})`,
    ),
    ...leaves.map((name) => `ALTER TABLE ${name} SET (autovacuum_enabled = off, fillfactor = 80)`),
    insert(1, built),
    `CREATE INDEX ON items USING acorn ${indexColumns(random, space, chosen, tenantColumn)} ${options && `WITH (${options})`}`,
    ...chosen.filter(() => random.below(4) === 0).map(otherIndex),
    random.pick(['ANALYZE items', 'SELECT']),
    insert(built + 1, rows),
    ...series(random.below(5), change),
    insert(rows + 1, rows + random.pick([0, 30])),
    random.pick(['ANALYZE items', 'SELECT']),
    `ALTER TABLE items ENABLE ROW LEVEL SECURITY; CREATE POLICY visible ON items USING (${random.pick(policies)});
     GRANT SELECT ON items, grants TO PUBLIC`,
  ]
  return { point, space, dimensions, rows, columns: chosen, tenantColumn, script }
}
