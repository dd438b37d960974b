import { type Expression, type RawBuilder, sql } from 'kysely'
import { AcornError } from '../error.js'

export interface FusionOptions {
  /** The larger it is, the less the first ranks stand out. */
  k?: number
  /** One for each ranking; the default is 1. */
  weights?: readonly number[]
}

/** The value of Cormack, Clarke and Büttcher, who proposed the method. */
const USUAL_K = 60

/**
 * ```ts
 * db.selectFrom(fuseRankings([nearest, bestMatches]).as('fused'))
 *   .innerJoin('items', 'items.id', 'fused.id')
 *   .select(['title', 'score'])
 *   .orderBy('score', 'desc')
 * ```
 *
 * Reciprocal rank fusion. Each ranking selects one column, `id`, best first, with a LIMIT. The result has each id once,
 * with the sum of `weight / (k + rank)` as its `score`. An id that a ranking repeats counts at its best rank there.
 */
export function fuseRankings<Id>(
  rankings: readonly Expression<{ id: Id }>[],
  { k = USUAL_K, weights = rankings.map(() => 1) }: FusionOptions = {},
): RawBuilder<{ id: Id; score: number }> {
  if (rankings.length === 0) throw new AcornError('there is no ranking to fuse')
  if (weights.length !== rankings.length) {
    throw new AcornError(`each ranking needs one weight: there are ${rankings.length} and ${weights.length}`)
  }
  const stray = [k, ...weights].findIndex((value) => !(Number.isFinite(value) && value >= 0))
  if (stray >= 0) throw new AcornError(`${stray === 0 ? 'k' : 'a weight'} must be a number of at least 0`)
  // An array keeps the order of its subquery, which row_number() over a subquery is not promised to.
  const votes = rankings.map(
    (ranking, at) => sql`select id, ${weights[at]}::float8 / (${k}::float8 + min(rank)) as vote
      from unnest(array${ranking}) with ordinality as ranking (id, rank) group by id`,
  )
  // Summed in order, so that the same ranks give the same score to the last bit, and pages agree on ties.
  return sql`(select id, sum(vote order by vote) as score from (${sql.join(votes, sql` union all `)}) as votes group by id)`
}
