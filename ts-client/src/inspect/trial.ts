import { AcornError } from '../error.js'
import { describeStrategy, type SearchPlan } from '../query/plan.js'
import { explainSearch, withSearchOptions } from '../query/search.js'
import type { SearchOptions } from '../query/search-settings.js'
import type { VectorInput } from '../query/vector.js'
import { quoteName } from '../sql/names.js'
import { type Db, run } from '../sql/run.js'
import { recallOfDistances, timed } from './recall.js'
import { conjunction, type SearchTarget, searchQuery } from './target.js'

export interface SampleQuery {
  vector: VectorInput
  /** The row that the vector came from. It is left out of the answers, since any index finds it. */
  row?: string
}

export interface Measurement {
  /** The mean over the queries. */
  recall: number
  /** The standard error of that mean. */
  recallError: number
  medianMs: number
  p95Ms: number
  strategy: string
  /** Those of the first query: unlike a time, the same on a busy machine. */
  distanceComputations: number
  /** The plan of the first query. */
  plan: SearchPlan
}

export interface TrialOptions {
  where?: string
  limit: number
  maxDistance?: number
  signal?: AbortSignal
  /** Called after each search. */
  onSearch?: (done: number, total: number) => void
}

const ROW_ID = 'tableoid::text || ctid::text'

/** Vectors of the table's own rows, the same ones each time. */
export async function sampleQueries(db: Db, target: SearchTarget, count: number): Promise<SampleQuery[]> {
  const where = conjunction([target.predicate, `${target.key} IS NOT NULL`])
  const rows = await run<Required<SampleQuery>>(
    db,
    `SELECT ${ROW_ID} AS row, ${target.key}::real[] AS vector FROM ${quoteName(target.table)}
     WHERE ${where} ORDER BY md5(ctid::text), 1 LIMIT $1`,
    [count],
  )
  // Under cosine a zero vector is equally far from everything.
  return rows.filter(({ vector }) => target.metric !== 'cosine' || vector.some((element) => element !== 0))
}

/** One filter and a set of queries with their exact answers. `db` should be one snapshot. */
export class Trial {
  private constructor(
    private readonly db: Db,
    private readonly target: SearchTarget,
    private readonly queries: readonly SampleQuery[],
    private readonly options: TrialOptions,
  ) {}

  #exact: Answer[] = []

  static async prepare(db: Db, target: SearchTarget, queries: readonly SampleQuery[], options: TrialOptions) {
    if (queries.length === 0) throw new AcornError(`table "${target.table.name}" holds no vector to search with`)
    const trial = new Trial(db, target, queries, options)
    trial.#exact = await trial.#search({ exact: true })
    return trial
  }

  get exactMs(): number {
    return latency(this.#exact, 0.5)
  }

  async measure(settings: SearchOptions = {}): Promise<Measurement> {
    const plan = await explainSearch(this.db, this.#query(this.queries[0]!), settings)
    // The first pass only warms the cache.
    await this.#search(settings)
    const answers = await this.#search(settings)
    const recalls = answers.map((answer, query) => recallOfDistances(answer.distances, this.#exact[query]!.distances))
    const recall = mean(recalls)
    const variance = mean(recalls.map((value) => (value - recall) ** 2))
    return {
      recall,
      recallError: Math.sqrt(variance / Math.max(recalls.length - 1, 1)),
      medianMs: latency(answers, 0.5),
      p95Ms: latency(answers, 0.95),
      strategy: describeStrategy(plan),
      distanceComputations: plan.scans.reduce((sum, scan) => sum + (scan.distanceComputations ?? 0), 0),
      plan,
    }
  }

  #query({ vector, row }: SampleQuery, exact = false) {
    const { where = '', limit, maxDistance } = this.options
    const shape = { select: [`${ROW_ID} AS row`], where: [where], limit: limit + (row ? 1 : 0), maxDistance, exact }
    return searchQuery<{ row: string }>(this.target, vector, shape)
  }

  #search(settings: SearchOptions): Promise<Answer[]> {
    const { limit, signal, onSearch } = this.options
    return withSearchOptions(this.db, settings, async (trx) => {
      const answers: Answer[] = []
      for (const query of this.queries) {
        signal?.throwIfAborted()
        const compiled = this.#query(query, settings.exact)
        const { result, milliseconds } = await timed(() => trx.executeQuery(compiled))
        const others = result.rows.filter(({ row }) => row !== query.row).slice(0, limit)
        answers.push({ distances: others.map(({ distance }) => distance), milliseconds })
        onSearch?.(answers.length, this.queries.length)
      }
      return answers
    })
  }
}

interface Answer {
  distances: (number | null)[]
  milliseconds: number
}

function latency(answers: readonly Answer[], quantile: number): number {
  const sorted = answers.map(({ milliseconds }) => milliseconds).sort((a, b) => a - b)
  return sorted[Math.ceil(quantile * sorted.length) - 1]!
}

function mean(values: readonly number[]): number {
  return values.reduce((sum, value) => sum + value, 0) / values.length
}
