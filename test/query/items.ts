import type { Session } from './session.js'
import { euclidean, type Space } from './spaces.js'

export const CLUSTERS = 24
export const DIMENSIONS = 16
export const ROWS = 10_000

/** Seeded data as functions of a row's number: `sample(n)` is a point near the centre of cluster `cluster_of(n)`. */
export async function createSamples(session: Session): Promise<void> {
  await session.query(`
    CREATE OR REPLACE FUNCTION public.noise(n bigint, stream bigint) RETURNS float8 IMMUTABLE PARALLEL SAFE
      RETURN hashint8extended(n, stream) / 2::float8 ^ 63;
    CREATE OR REPLACE FUNCTION public.pick(n bigint, stream bigint, bound int) RETURNS int IMMUTABLE PARALLEL SAFE
      RETURN (hashint8extended(n, -stream) & 2147483647) % bound;
    CREATE OR REPLACE FUNCTION public.cluster_of(n bigint) RETURNS int IMMUTABLE PARALLEL SAFE
      RETURN pick(n, 1000, ${CLUSTERS});
    CREATE OR REPLACE FUNCTION public.sample(n bigint, dimensions int = ${DIMENSIONS}) RETURNS real[]
      IMMUTABLE PARALLEL SAFE
      RETURN ARRAY(SELECT noise(-1 - cluster_of(n), j) + 0.4 * (noise(n, j) + noise(n, j + 20000))
                   FROM generate_series(1, dimensions) j);
    CREATE OR REPLACE FUNCTION public.scattered(n bigint, dimensions int) RETURNS real[] IMMUTABLE PARALLEL SAFE
      RETURN ARRAY(SELECT noise(n, j) FROM generate_series(1, dimensions) j)`)
}

/** The text of query vector `n`, which is no row's. */
export async function queryVector(session: Session, { type }: Space, n = 0, dimensions = DIMENSIONS): Promise<string> {
  return (await session.query(`SELECT sample(1000000 + $1, $2)::${type}::text AS v`, [n, dimensions])).rows[0].v
}

/** An expression for query vector `n` on `real[]`, which the planner folds to a constant. */
export const near = (n = 0) => `sample(${1_000_000 + n})`

export interface ItemsOptions {
  space?: Space
  rows?: number
  dimensions?: number
  /** The index's WITH clause. */
  options?: string
  /** Whether the index is made on the empty table. */
  inserted?: boolean
}

/** The rows of `items` with ids from `first` to `last`. */
export function itemRows(first: number, last: number, dimensions = DIMENSIONS): string {
  return `
    SELECT id, tenant, cluster_of(id) AS cluster, score, score AS btree_score, score AS heap_score,
           1 + pick(id, 3, 500) AS document, 'item ' || id || (ARRAY[' red', ' green', ' blue'])[1 + pick(id, 8, 3)] AS title,
           ARRAY['t' || pick(id, 4, 10), 'u' || pick(id, 5, 10)] AS tags,
           jsonb_build_object('source', 's' || tenant, 'year', 2000 + pick(id, 6, 25)) AS metadata,
           CASE WHEN pick(id, 7, 10) = 0 THEN timestamptz '2024-01-01 00:00Z' END AS deleted_at,
           sample(id, ${dimensions}) AS embedding
    FROM (SELECT id, pick(id, 1, 12) AS tenant, id * 7919 % 10000 AS score FROM generate_series(${first}, ${last}) id) n`
}

/**
 * Replaces the table `items`. In 10,000 rows a score takes each value below 10,000 once. There is one for each place
 * where a clause can run: `score` is in INCLUDE, `btree_score` has a B-tree, and `heap_score` has neither.
 */
export async function createItems(session: Session, options: ItemsOptions = {}): Promise<void> {
  const { space = euclidean, rows = ROWS, dimensions = DIMENSIONS } = options
  const type = space.type === 'real[]' ? space.type : `${space.type}(${dimensions})`
  const source = `source_${rows}_${dimensions}`
  const fill = `INSERT INTO items SELECT * FROM ${source}`
  const index = `CREATE INDEX items_acorn ON items USING acorn (embedding ${space.name})
                 INCLUDE (tenant, cluster, score, tags, deleted_at) ${options.options ? `WITH (${options.options})` : ''}`
  await createSamples(session)
  await session.query(`
    CREATE TABLE IF NOT EXISTS ${source} WITH (autovacuum_enabled = off) AS ${itemRows(1, rows, dimensions)};
    DROP TABLE IF EXISTS items CASCADE;
    CREATE TABLE items (LIKE ${source}) WITH (autovacuum_enabled = off, fillfactor = 90);
    ALTER TABLE items ALTER embedding TYPE ${type};
    ${options.inserted ? `${index}; ${fill}` : `${fill}; ${index}`};
    ALTER TABLE items ADD PRIMARY KEY (id);
    CREATE INDEX items_btree ON items (btree_score);
    ANALYZE items`)
}

export const scoreColumns = ['score', 'btree_score', 'heap_score'] as const

/** The usual search, for the vector in `$1`. */
export function search(where = 'true', limit: number | string = 10, { operator }: Space = euclidean, table = 'items') {
  return `SELECT id, embedding ${operator} $1 AS distance FROM ${table} WHERE ${where} ORDER BY distance LIMIT ${limit}`
}
