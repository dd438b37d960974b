import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { cpus, totalmem } from 'node:os'
import { join } from 'node:path'
import { checkout } from '../test/harness/installation.js'
import type { Bench } from './bench.js'
import type { Scale } from './scale.js'
import type { ApplicationResult } from './suites/application.js'
import type { BuildResult } from './suites/build.js'
import type { ChurnResult } from './suites/churn.js'
import type { ColdResult } from './suites/cold.js'
import type { ConditionsResult } from './suites/conditions.js'
import type { DefaultsResult } from './suites/defaults.js'
import type { FillResult } from './suites/fill.js'
import type { GrowthResult } from './suites/growth.js'
import type { InsertsResult } from './suites/inserts.js'
import type { LimitResult } from './suites/limit.js'
import type { MemoryResult } from './suites/memory.js'
import type { MixedResult } from './suites/mixed.js'
import type { PaperResult } from './suites/paper.js'
import type { PaperTextResult } from './suites/paper-text.js'
import type { PlannerResult } from './suites/planner.js'
import type { RecallResult } from './suites/recall.js'
import type { SearchResult } from './suites/search.js'
import type { ShapesResult } from './suites/shapes.js'
import type { StudyResult } from './suites/study.js'
import type { TenantFillResult, TenantsResult } from './suites/tenants.js'
import type { WritesResult } from './suites/writes.js'
import type { DataSet } from './workload/data-set.js'

export interface SuiteResults {
  application: ApplicationResult
  cold: ColdResult
  recall: RecallResult
  shapes: ShapesResult
  writes: WritesResult
  fill: FillResult
  mixed: MixedResult
  tenants: TenantsResult
  defaults: DefaultsResult
  'tenant-fill': TenantFillResult
  search: SearchResult
  build: BuildResult
  limit: LimitResult
  planner: PlannerResult
  conditions: ConditionsResult
  growth: GrowthResult
  memory: MemoryResult
  inserts: InsertsResult
  churn: ChurnResult
  paper: PaperResult
  'paper-text': PaperTextResult
  study: StudyResult
}

export type SuiteName = keyof SuiteResults

/** Where and how one suite ran on one data set. */
export interface Run {
  suite: SuiteName
  set: { name: string; title: string; dimensions: number; metric: string }
  scale: Scale['name']
  date: string
  seconds: number
  /** Cores that were busy in the moment before it began. */
  backgroundCores: number
  cores: number
  machine: string
  software: string
  /** A hash of the acorn library that was loaded. */
  library: string
  /** Of acorn, and of the baseline if there was one. */
  version: string
  baselineVersion?: string
}

export type Saved<Name extends SuiteName> = Run & SuiteResults[Name]

export const outputFolder = (server: string) => join(checkout, '.cache', 'bench', server)

export async function describeRun(bench: Bench, { name, title, queries, metric }: DataSet) {
  const { session, server, scale, options } = bench
  await bench.install('acorn')
  const versionOf = async (baseline: boolean) =>
    (await bench.sessionOf({ baseline })).value<string>('SELECT acorn_version()')
  const postgres = (await session.value<string>('SHOW server_version')).split(' ')[0]
  const available = 'SELECT default_version FROM pg_available_extensions WHERE name = $1'
  const pgvector = await session.value(available, ['vector'])
  const vectorChord = (await bench.hasVectorChord())
    ? `VectorChord ${await session.value(available, ['vchord'])}`
    : 'no VectorChord'
  const buffers = await session.value('SHOW shared_buffers')
  const flags = readFileSync('/proc/cpuinfo', 'utf8')
  const simd = { avx512f: 'AVX-512', avx2: 'AVX2', asimd: 'NEON' }
  const widest = Object.entries(simd).find(([flag]) => flags.includes(` ${flag}`))?.[1] ?? 'no known SIMD'
  return {
    set: { name, title, dimensions: queries.dimensions, metric },
    scale: scale.name,
    date: new Date().toISOString(),
    cores: cpus().length,
    machine: `${cpus()[0]?.model}, ${cpus().length} cores, ${widest}, ${Math.round(totalmem() / 2 ** 30)} GiB`,
    software: `PostgreSQL ${postgres} (shared_buffers ${buffers}), pgvector ${pgvector}, ${vectorChord}`,
    library: server.extension?.library ?? 'absent',
    version: await versionOf(false),
    baselineVersion: options.baseline && (await versionOf(true)),
  }
}

function round(_key: string, value: unknown): unknown {
  return typeof value === 'number' && !Number.isInteger(value) ? Number(value.toPrecision(5)) : value
}

/** One file for each suite and set, so a rerun replaces its own part only. */
export function saveResult(folder: string, result: Run): void {
  mkdirSync(folder, { recursive: true })
  writeFileSync(join(folder, `${result.suite}.${result.set.name}.json`), `${JSON.stringify(result, round, 1)}\n`)
}

export class Results {
  readonly runs: Run[]

  constructor(folder: string, setOrder: string[]) {
    const files = existsSync(folder) ? readdirSync(folder).filter((name) => name.endsWith('.json')) : []
    const place = ({ set }: Run) => (setOrder.includes(set.name) ? setOrder.indexOf(set.name) : setOrder.length)
    this.runs = files
      .sort()
      .map((name): Run => JSON.parse(readFileSync(join(folder, name), 'utf8')))
      .sort((a, b) => place(a) - place(b))
  }

  all<Name extends SuiteName>(suite: Name): Saved<Name>[] {
    return this.runs.filter((run): run is Saved<Name> => run.suite === suite)
  }

  /** The suite's result on the named set, or on the first set that has one. */
  find<Name extends SuiteName>(suite: Name, set?: string): Saved<Name> | undefined {
    return this.all(suite).find((run) => set === undefined || run.set.name === set)
  }
}
