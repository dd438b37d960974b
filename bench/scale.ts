import type { TimeBox } from './measure/measure.js'

/** How much work a run does. */
export interface Scale {
  name: 'full' | 'quick'
  /** Data sets are cut to this many rows. */
  maxRows?: number
  queries: number
  /** For suites that try many plans on each workload. */
  fewQueries: number
  /** A peer's setting is chosen, and its recall measured, on this many of the queries. */
  tuningQueries: number
  box: TimeBox
  /** The length of a run that only ranks candidates. */
  heatSeconds: number
  /** How long a plan runs in each of the turns in which it is timed. */
  turnSeconds: number
  coldQueries: number
  /** Rows that each system inserts into the loaded table. */
  writeRows: number
  fillRows: number
  mixedRows: number
  growthRows: number[]
  insertRows: number
  churnRows: number
  /** pgvector runs only the first rounds of churn, as its vacuum would take most of the whole run. */
  pgvectorRounds: number
  /** For the paper's own comparisons. Default: the whole set. */
  paperRows?: number
  /** For the studies that build many indexes. */
  studyRows: number
}

export const FULL: Scale = {
  name: 'full',
  queries: 400,
  fewQueries: 50,
  tuningQueries: 100,
  box: { repeatSeconds: 0.25, slowSeconds: 1, limitSeconds: 1.5, minQueries: 50 },
  heatSeconds: 0.08,
  turnSeconds: 0.6,
  coldQueries: 12,
  writeRows: 10_000,
  fillRows: 200_000,
  mixedRows: 100_000,
  growthRows: [100_000, 1_000_000, 5_000_000],
  insertRows: 200_000,
  churnRows: 20_000,
  pgvectorRounds: 2,
  studyRows: 100_000,
}

export const QUICK: Scale = {
  name: 'quick',
  maxRows: 10_000,
  queries: 50,
  fewQueries: 20,
  tuningQueries: 50,
  box: { repeatSeconds: 0.03, slowSeconds: 0.2, limitSeconds: 0.3, minQueries: 20 },
  heatSeconds: 0.01,
  turnSeconds: 0.03,
  coldQueries: 3,
  writeRows: 500,
  fillRows: 4000,
  mixedRows: 8000,
  growthRows: [1000, 10_000, 30_000],
  insertRows: 3000,
  churnRows: 2000,
  pgvectorRounds: 2,
  paperRows: 10_000,
  studyRows: 5000,
}
