import type { Bench } from '../bench.js'
import { ACORN, ensureIndex, HNSW } from '../database/indexes.js'
import { type Plan, type Session, withSettings } from '../database/session.js'
import { prewarm } from '../database/tables.js'
import { log } from '../log.js'
import { tuneAcorn, withEf } from '../measure/acorn.js'
import { measure, percentile, sum, timeQuery } from '../measure/measure.js'
import { measurePgvector } from '../measure/pgvector.js'
import { type DataSet, filtersNamed } from '../workload/data-set.js'
import { type FilterLabel, firstQueries, labelOf, type Workload } from '../workload/workload.js'
import { prepareSet } from './prepare.js'

export interface Conditions {
  ms: number
  p99: number
  twoClientsPerSecond: number
  /** The median, not counting the time to connect. */
  firstQueryMs: number
  smallBuffersMs: number
}

export interface ConditionsResult {
  rows: number
  smallBuffersBytes: number
  filters: (FilterLabel & { acorn: Conditions; pgvector: Conditions; simdMs: Record<string, number> })[]
}

const NEW_CONNECTIONS = 11
const SIMD_CAPS = process.arch === 'x64' ? ['auto', 'avx2', 'portable'] : ['auto', 'portable']
const PAGE_BYTES = 8192
const MIN_BUFFERS = 128

/** The second client starts halfway through the queries, so that the two do not share their cache misses. */
function twoClients({ session, scale }: Bench, plan: Plan, { text, queries }: Workload): Promise<number> {
  return session.another(async (second) => {
    await second.use(plan)
    await timeQuery(second, text, queries[0]!.values)
    const start = performance.now()
    const drive = async (client: Session, first: number) => {
      let done = 0
      for (; performance.now() - start < 1000 * scale.box.limitSeconds!; done++) {
        await timeQuery(client, text, queries[(first + done) % queries.length]!.values)
      }
      return done
    }
    const counts = await Promise.all([drive(session, 0), drive(second, queries.length >> 1)])
    return (1000 * sum(counts)) / (performance.now() - start)
  })
}

async function firstQuery({ session }: Bench, plan: Plan, { text, queries }: Workload): Promise<number> {
  const times: number[] = []
  for (const { values } of queries.slice(0, NEW_CONNECTIONS)) {
    await session.another(async (fresh) => {
      await fresh.set(plan.settings)
      times.push((await timeQuery(fresh, text, values)).ms)
    })
  }
  return percentile(times, 0.5)
}

async function warm(bench: Bench, plan: Plan, workload: Workload): Promise<Conditions> {
  await bench.session.use(plan)
  const { ms, p99 } = await measure(bench.session, workload, { repeatSeconds: bench.scale.box.limitSeconds! / 2 })
  const twoClientsPerSecond = await twoClients(bench, plan, workload)
  const firstQueryMs = await firstQuery(bench, plan, workload)
  return { ms, p99, twoClientsPerSecond, firstQueryMs, smallBuffersMs: Number.NaN }
}

/** Half of the queries fill the buffers and the rest are timed: a repeated query would find its pages there. */
async function withSmallBuffers({ session }: Bench, plan: Plan, workload: Workload) {
  const half = workload.queries.length >> 1
  await session.use(plan)
  await measure(session, firstQueries(workload, half))
  return (await measure(session, { ...workload, queries: workload.queries.slice(half) })).ms
}

/** Tail latency, two clients, a new connection, narrower SIMD and small buffers, each system at recall 0.95. */
export async function conditions(bench: Bench, set: DataSet): Promise<ConditionsResult> {
  const workloads = await prepareSet(bench, set, filtersNamed(set, ['none', 'label']))
  const hnsw = await ensureIndex(bench, set, HNSW)
  const acorn = await ensureIndex(bench, set, ACORN)
  await prewarm(bench.session, set.table, [hnsw.index, acorn.index])

  const cases = []
  for (const workload of workloads) {
    log(`${set.table}, ${workload.filter.title}: clients, connections and kernels`)
    const plans = {
      acorn: withEf(acorn, (await tuneAcorn(bench, acorn, workload)).setting),
      pgvector: (await measurePgvector(bench, hnsw, workload)).plan,
    }
    const simdMs: Record<string, number> = {}
    for (const cap of SIMD_CAPS) {
      await bench.session.use(withSettings(plans.acorn, { 'acorn.simd': cap }))
      simdMs[cap] = (await measure(bench.session, workload, bench.scale.box)).ms
    }
    const result = {
      ...labelOf(workload),
      simdMs,
      acorn: await warm(bench, plans.acorn, workload),
      pgvector: await warm(bench, plans.pgvector, workload),
    }
    cases.push({ workload, plans, result })
  }

  const buffers = Math.max(MIN_BUFFERS, Math.floor(acorn.build.bytes / 4 / PAGE_BYTES))
  log(`Restarting with ${buffers} shared buffers`)
  await bench.restart({ shared_buffers: buffers })
  try {
    for (const { workload, plans, result } of cases) {
      for (const system of ['acorn', 'pgvector'] as const) {
        result[system].smallBuffersMs = await withSmallBuffers(bench, plans[system], workload)
      }
    }
  } finally {
    await bench.restart()
  }
  return { rows: set.rows, smallBuffersBytes: buffers * PAGE_BYTES, filters: cases.map(({ result }) => result) }
}
