import { setTimeout } from 'node:timers/promises'
import type { Bench } from '../bench.js'
import { machineSeconds } from '../database/usage.js'
import { log } from '../log.js'
import { describeRun, type SuiteName, type SuiteResults, saveResult } from '../results.js'
import type { DataSet } from '../workload/data-set.js'
import { application, prepareApplication } from './application.js'
import { build } from './build.js'
import { churn } from './churn.js'
import { cold } from './cold.js'
import { conditions } from './conditions.js'
import { defaults, prepareDefaults } from './defaults.js'
import { fill, prepareFill } from './fill.js'
import { growth, growthTable } from './growth.js'
import { inserts, prepareInserts } from './inserts.js'
import { limit } from './limit.js'
import { memory } from './memory.js'
import { mixed, prepareMixed } from './mixed.js'
import { paper, paperWorkloads } from './paper.js'
import { paperText, paperTextWorkloads } from './paper-text.js'
import { planner, plannerWorkloads } from './planner.js'
import { preparePgvector } from './prepare.js'
import { recall, recallWorkloads } from './recall.js'
import { search } from './search.js'
import { prepareShapes, shapes } from './shapes.js'
import { study, studyTable } from './study.js'
import { prepareTenants, tenantFill, tenants } from './tenants.js'
import { writes } from './writes.js'

interface Suite<Result> {
  run(bench: Bench, set: DataSet): Promise<Result>
  /** The part that does not need acorn, and that later runs reuse. */
  prepare?(bench: Bench, set: DataSet): Promise<unknown>
  /** The sets that it runs on when none is named, if not just SIFT. */
  sets?: string[]
}

async function prepareGrowth(bench: Bench, set: DataSet): Promise<void> {
  for (const rows of bench.scale.growthRows) await growthTable(bench, set, rows)
}

const PASSAGES = ['passages']
const OTHER_SETS = ['sift', 'glove', 'fashion', 'packages']

/** Most important first. */
const SUITES: { [Name in SuiteName]: Suite<SuiteResults[Name]> } = {
  application: { run: application, prepare: prepareApplication, sets: ['passages', 'wide'] },
  build: { run: build, sets: ['passages', 'sift'] },
  recall: { run: recall, prepare: recallWorkloads, sets: PASSAGES },
  tenants: { run: tenants, prepare: prepareTenants, sets: PASSAGES },
  cold: { run: cold, sets: PASSAGES },
  shapes: { run: shapes, prepare: prepareShapes, sets: ['shapes'] },
  writes: { run: writes, sets: PASSAGES },
  fill: { run: fill, prepare: prepareFill, sets: PASSAGES },
  mixed: { run: mixed, prepare: prepareMixed, sets: PASSAGES },
  'tenant-fill': { run: tenantFill, prepare: prepareTenants, sets: PASSAGES },
  defaults: { run: defaults, prepare: prepareDefaults, sets: OTHER_SETS },
  search: { run: search, prepare: preparePgvector, sets: OTHER_SETS },
  inserts: { run: inserts, prepare: prepareInserts },
  churn: { run: churn },
  planner: { run: planner, prepare: plannerWorkloads },
  conditions: { run: conditions },
  memory: { run: memory },
  limit: { run: limit, prepare: limit },
  study: { run: study, prepare: studyTable },
  paper: { run: paper, prepare: paperWorkloads },
  'paper-text': { run: paperText, prepare: paperTextWorkloads, sets: ['tagged'] },
  growth: { run: growth, prepare: prepareGrowth },
}

export const SUITE_NAMES = Object.keys(SUITES) as SuiteName[]

const setsOf = (suite: SuiteName, named?: string[]) => named ?? SUITES[suite].sets ?? ['sift']

async function backgroundCores(): Promise<number> {
  const seconds = 0.5
  const before = machineSeconds()
  await setTimeout(1000 * seconds)
  return (machineSeconds() - before) / seconds
}

export async function prepareSuite(bench: Bench, suite: SuiteName, sets?: string[]): Promise<void> {
  for (const name of setsOf(suite, sets)) await bench.withSet(name, async (set) => SUITES[suite].prepare?.(bench, set))
}

async function runOn(bench: Bench, suite: SuiteName, set: DataSet, folder: string): Promise<void> {
  log(`Suite ${suite} on ${set.title}`)
  const run = { suite, ...(await describeRun(bench, set)), backgroundCores: await backgroundCores() }
  const start = performance.now()
  const result = await SUITES[suite].run(bench, set)
  saveResult(folder, { ...run, seconds: (performance.now() - start) / 1000, ...result })
}

/** Saves each result as it comes. A failure costs only its own result; returns what failed. */
export async function runSuites(bench: Bench, suites: SuiteName[], folder: string, sets?: string[]) {
  const failures: string[] = []
  for (const suite of suites) {
    for (const name of setsOf(suite, sets)) {
      try {
        await bench.withSet(name, (set) => runOn(bench, suite, set, folder))
      } catch (error) {
        failures.push(`${suite} on ${name} failed: ${error instanceof Error ? error.message : error}`)
        log(failures.at(-1)!)
      }
    }
  }
  return failures
}
