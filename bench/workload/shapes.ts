/**
 * One set of rows in many wordings. A row's band is an integer column, a key of two JSON columns, and a member of the
 * grants table, so that every wording of a band passes the same rows.
 */
import { uniform } from '../../test/data/random.js'
import { type Passage, passageTexts } from '../data/passages.js'
import type { Source } from '../data/source.js'
import { metadataOf } from './application.js'
import { type Attributes, lazy } from './data-set.js'

export interface Band {
  title: string
  /** The integer column, and the JSON key. */
  key: 'band' | 'every'
  value: number
  /** Of the documents, where the band is drawn at random. */
  share?: number
}

const ONE_DOCUMENT = 2
const ALL = 6
export const BANDS: Band[] = [
  { title: 'no rows', key: 'band', value: 1 },
  { title: 'one document', key: 'band', value: ONE_DOCUMENT },
  { title: '0.1%', key: 'band', value: 3, share: 0.001 },
  { title: '2%', key: 'band', value: 4, share: 0.02 },
  { title: '10%', key: 'band', value: 5, share: 0.1 },
  { title: 'all rows', key: 'every', value: ALL },
]

const BAND_STREAM = 36
const LONG_TEXT_BYTES = 2000

function bandOf(rows: Passage[], row: number): number {
  const { document } = rows[row]!
  if (document === rows[0]!.document) return ONE_DOCUMENT
  let draw = uniform(BAND_STREAM, document)
  for (const { value, share = 0 } of BANDS) {
    draw -= share
    if (draw < 0) return value
  }
  return 0
}

export function shapeAttributes(source: Source<Passage>, _count: number, table: string): Attributes {
  const rows = lazy(source.attributes)
  const texts = lazy(passageTexts)
  const metadata = (row: number) => {
    const band = bandOf(rows(), row)
    return { ...metadataOf(rows(), row), band, every: ALL, [`in${band}`]: true, [`in${ALL}`]: true }
  }
  const longText = (row: number) => {
    let text = ''
    for (let next = row; text.length < LONG_TEXT_BYTES; next++) text += `${texts()[next % texts().length]} `
    return text.slice(0, LONG_TEXT_BYTES)
  }
  return {
    columns: [
      { name: 'document', type: 'integer', index: 'btree', value: (row) => rows()[row]!.document },
      { name: 'band', type: 'integer', index: 'btree', value: (row) => bandOf(rows(), row) },
      { name: 'every', type: 'integer', index: 'btree', value: () => ALL },
      { name: 'metadata', type: 'jsonb', index: 'gin', value: metadata },
      { name: 'details', type: 'jsonb', index: 'gin', value: (row) => ({ ...metadata(row), text: longText(row) }) },
    ],
    grants: `SELECT band, document FROM ${table} UNION SELECT every, document FROM ${table}`,
    filters: BANDS.map(({ title, key, value }) => ({
      name: title,
      title,
      where: `${key} = ${value}`,
      values: () => [],
    })),
  }
}

export interface Wording {
  title: string
  kind: 'join' | 'json' | 'groups' | 'hybrid' | 'other'
  /** The statement, whose first column is the answer, with the query's vector as `$1`. */
  text(table: string, band: Band): string
  /** The true answer: this many of the nearest rows, or of the documents that have them. */
  limit: number
  /** Under `radius`, `$2` is the distance of the last of those rows. */
  answer?: 'documents' | 'radius'
}

const HYBRID_LIMIT = 20
const DISTANCE = 'embedding <=> $1'
const byInteger = ({ key, value }: Band) => `${key} = ${value}`

function filtered(title: string, kind: Wording['kind'], where: (band: Band, table: string) => string): Wording {
  const text = (table: string, band: Band) =>
    `SELECT id FROM ${table} c WHERE ${where(band, table)} ORDER BY ${DISTANCE} LIMIT 10`
  return { title, kind, text, limit: 10 }
}

const JSON_WORDINGS: Record<string, (column: string, band: Band) => string> = {
  '`@>`': (column, { key, value }) => `${column} @> '{"${key}": ${value}}'`,
  '`->>`': (column, { key, value }) => `${column} ->> '${key}' = '${value}'`,
  '`#>>`': (column, { key, value }) => `${column} #>> '{${key}}' = '${value}'`,
  subscript: (column, { key, value }) => `${column}['${key}'] = '${value}'`,
  '`?`': (column, { value }) => `${column} ? 'in${value}'`,
  jsonpath: (column, { key, value }) => `jsonb_path_match(${column}, '$.${key} == $x', '{"x": ${value}}')`,
  'cast and range': (column, { key, value }) => `(${column} ->> '${key}')::numeric BETWEEN ${value} AND ${value + 0.5}`,
  '`CASE`': (column, { key, value }) =>
    `CASE WHEN jsonb_typeof(${column} -> '${key}') = 'number' THEN (${column} ->> '${key}')::int = ${value} END`,
}

export const WORDINGS: Wording[] = [
  filtered(
    '`IN (SELECT …)`',
    'join',
    ({ value }, table) => `document IN (SELECT document FROM ${table}_grants WHERE member = ${value})`,
  ),
  filtered(
    '`EXISTS`',
    'join',
    ({ value }, table) => `EXISTS (SELECT FROM ${table}_grants g WHERE g.document = c.document AND member = ${value})`,
  ),
  {
    title: '`JOIN`',
    kind: 'join',
    limit: 10,
    text: (table, { value }) =>
      `SELECT id FROM ${table} JOIN ${table}_grants USING (document) WHERE member = ${value} ORDER BY ${DISTANCE} LIMIT 10`,
  },
  ...Object.entries({ metadata: 'JSON', details: '2 kB JSON' }).flatMap(([column, size]) =>
    Object.entries(JSON_WORDINGS).map(([name, where]) =>
      filtered(`${size}, ${name}`, 'json', (band) => where(column, band)),
    ),
  ),
  {
    title: 'best chunk, `GROUP BY`',
    kind: 'groups',
    limit: 10,
    answer: 'documents',
    text: (table, band) =>
      `SELECT document, min(${DISTANCE}) AS d FROM ${table} WHERE ${byInteger(band)} GROUP BY document ORDER BY d LIMIT 10`,
  },
  {
    title: 'best chunk, `DISTINCT ON`',
    kind: 'groups',
    limit: 10,
    answer: 'documents',
    text: (table, band) => `SELECT * FROM (
      SELECT DISTINCT ON (document) document, ${DISTANCE} AS d FROM ${table} WHERE ${byInteger(band)} ORDER BY document, d
    ) best ORDER BY d LIMIT 10`,
  },
  {
    title: 'hybrid, ordered by rank',
    kind: 'hybrid',
    limit: HYBRID_LIMIT,
    text: (table, band) => `SELECT id, row_number() OVER (ORDER BY ${DISTANCE}) AS place FROM ${table}
      WHERE ${byInteger(band)} ORDER BY place LIMIT ${HYBRID_LIMIT}`,
  },
  {
    title: 'hybrid, cut by rank',
    kind: 'hybrid',
    limit: HYBRID_LIMIT,
    text: (table, band) => `SELECT * FROM (
      SELECT id, row_number() OVER (ORDER BY ${DISTANCE}) AS place FROM ${table} WHERE ${byInteger(band)}
    ) ranked WHERE place <= ${HYBRID_LIMIT}`,
  },
  {
    title: 'radius, no `ORDER BY`',
    kind: 'other',
    limit: 10,
    answer: 'radius',
    text: (table, band) => `SELECT id FROM ${table} WHERE ${byInteger(band)} AND ${DISTANCE} <= $2`,
  },
  {
    title: 'threshold that five rows meet',
    kind: 'other',
    limit: 5,
    answer: 'radius',
    text: (table, band) =>
      `SELECT id FROM ${table} WHERE ${byInteger(band)} AND ${DISTANCE} <= $2 ORDER BY ${DISTANCE} LIMIT 10`,
  },
  {
    title: '`UNION ALL`',
    kind: 'other',
    limit: 10,
    text: (table, band) => {
      const arm = (test: string) =>
        `SELECT id, embedding FROM ${table} WHERE ${byInteger(band)} AND document % 2 ${test} 0`
      return `SELECT id FROM (${arm('=')} UNION ALL ${arm('<>')}) arms ORDER BY ${DISTANCE} LIMIT 10`
    },
  },
]
