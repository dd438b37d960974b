import type { Session } from '../database/session.js'
import { recallOf } from '../workload/exact.js'
import type { Workload } from '../workload/workload.js'
import { reaches } from './tune.js'

/** A query with less recall than this counts as poor. */
export const POOR_RECALL = 0.8

export interface Quality {
  recall: number
  /** The standard error of that mean. */
  recallError: number
  /** The share of queries with poor recall. */
  poorShare: number
  /** The share of queries that returned exactly as many rows as exact search. */
  fullCount: number
}

export interface Measurement extends Quality {
  /** The mean, as the client saw it. */
  ms: number
  p50: number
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
  /** The first pass ends once it is plain that recall is below this, or mean CPU time above this. */
  abandon?: { recall: number; cpuMs?: number }
}

/** A pass is abandoned no sooner than this, and only if recall is this many standard errors short. */
const ABANDON = { queries: 24, errors: 3 }

export const sum = (values: number[]) => values.reduce((total, value) => total + value, 0)
export const mean = (values: number[]) => sum(values) / values.length
export const geometricMean = (values: number[]) => Math.exp(mean(values.map(Math.log)))

export function standardError(values: number[]): number {
  const centre = mean(values)
  return Math.sqrt(sum(values.map((value) => (value - centre) ** 2)) / Math.max(1, values.length - 1) / values.length)
}

export function isPlainlyShort(recalls: number[], target: number): boolean {
  return recalls.length >= ABANDON.queries && !reaches(mean(recalls) + ABANDON.errors * standardError(recalls), target)
}

export function qualityOf({ recall, recallError, poorShare, fullCount }: Quality): Quality {
  return { recall, recallError, poorShare, fullCount }
}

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
  return { ms: performance.now() - start, ids: rows.map(([id]) => id) }
}

/** Runs the workload under the session's present plan. */
export async function measure(session: Session, { text, queries }: Workload, box: TimeBox = {}): Promise<Measurement> {
  const {
    repeatSeconds = 0,
    slowSeconds = Infinity,
    limitSeconds = Infinity,
    minQueries = 1,
    hopelessMs,
    abandon,
  } = box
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
    if (!abandon) continue
    const allowedMs = (abandon.cpuMs ?? Infinity) * Math.max(times.length, ABANDON.queries)
    if (isPlainlyShort(recalls, abandon.recall) || session.cpuMs() - cpuBefore > allowedMs) break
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
    recallError: standardError(recalls),
    poorShare: recalls.filter((recall) => !reaches(recall, POOR_RECALL)).length / ran,
    fullCount: full / ran,
    ms: mean(times),
    p50: percentile(times, 0.5),
    p99: percentile(times, 0.99),
    cpuMs: (session.cpuMs() - cpuBefore) / times.length,
    queries: ran,
  }
}
