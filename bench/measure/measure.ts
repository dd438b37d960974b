import type { Session } from '../database/session.js'
import { recallOf } from '../workload/exact.js'
import type { Workload } from '../workload/workload.js'

export interface Measurement {
  recall: number
  /** The share of queries that returned exactly as many rows as exact search. */
  fullCount: number
  /** The mean, as the client saw it. */
  ms: number
  p99: number
  /** The backend's mean CPU time, which other load on the machine changes little. Leaves out parallel workers. */
  cpuMs: number
  /** How many different queries ran. */
  queries: number
}

/** With no limits, each query runs once. */
export interface TimeBox {
  /** Timed passes follow the first for this long, and the first then counts only as a warm-up. */
  repeatSeconds?: number
  /** A first pass that took longer than this is not repeated. */
  slowSeconds?: number
  /** The first pass ends early after this long, once `minQueries` have run. */
  limitSeconds?: number
  minQueries?: number
  /** The first pass ends once it has used more CPU time than this for each query of the workload. */
  hopelessMs?: number
}

export const sum = (values: number[]) => values.reduce((total, value) => total + value, 0)
export const mean = (values: number[]) => sum(values) / values.length
export const geometricMean = (values: number[]) => Math.exp(mean(values.map(Math.log)))

/** By nearest rank. */
export function percentile(values: number[], share: number): number {
  return values.toSorted((a, b) => a - b)[Math.ceil(share * values.length) - 1] ?? Number.NaN
}

export function quickest<Run extends { ms: number }>(runs: Run[]): Run {
  return runs.reduce((best, run) => (run.ms < best.ms ? run : best))
}

/** An unnamed statement, so the server parses and plans every run. */
export async function timeQuery(session: Session, text: string, values: unknown[]) {
  const start = performance.now()
  const { rows } = await session.client.query<[number]>({ text, values, rowMode: 'array' })
  return { ms: performance.now() - start, ids: rows.flat() }
}

/** Runs the workload under the session's present plan. */
export async function measure(session: Session, { text, queries }: Workload, box: TimeBox = {}): Promise<Measurement> {
  const { repeatSeconds = 0, slowSeconds = Infinity, limitSeconds = Infinity, minQueries = 1, hopelessMs } = box
  const recalls: number[] = []
  let times: number[] = []
  let cpuBefore = session.cpuMs()
  let full = 0
  let elapsed = 0
  for (const { values, truth } of queries) {
    const { ms, ids } = await timeQuery(session, text, values)
    times.push(ms)
    recalls.push(recallOf(ids, truth))
    if (ids.length === truth.count) full++
    elapsed += ms
    if (times.length >= minQueries && elapsed > limitSeconds * 1000) break
    if (hopelessMs && session.cpuMs() - cpuBefore > hopelessMs * queries.length) break
  }
  const ran = recalls.length
  if (repeatSeconds > 0 && elapsed <= slowSeconds * 1000) {
    times = []
    cpuBefore = session.cpuMs()
    while (sum(times) < repeatSeconds * 1000) {
      for (const { values } of queries.slice(0, ran)) times.push((await timeQuery(session, text, values)).ms)
    }
  }
  return {
    recall: mean(recalls),
    fullCount: full / ran,
    ms: mean(times),
    p99: percentile(times, 0.99),
    cpuMs: (session.cpuMs() - cpuBefore) / times.length,
    queries: ran,
  }
}
