import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { checkout } from '../../test/harness/index.js'
import { Results, saveResult } from '../results.js'
import { SET_NAMES } from '../workload/sets.js'
import { BLOCKS, fillBlocks } from './blocks.js'
import { drawCharts } from './charts.js'
import { paragraphs } from './format.js'
import { verdicts } from './targets.js'

const resultsIn = (folder: string) => new Results(join(folder, 'results'), SET_NAMES)

async function writeCharts(folder: string, results: Results, wanted = (_: string) => true): Promise<void> {
  for (const [name, svg] of await drawCharts(results, wanted)) {
    mkdirSync(join(folder, 'charts'), { recursive: true })
    writeFileSync(join(folder, 'charts', name), `${svg}\n`)
  }
}

/** Writes `report.md` and the charts beside a run's results, and returns the verdicts for the terminal. */
export async function writeReport(folder: string): Promise<string> {
  const results = resultsIn(folder)
  if (results.runs.length === 0) throw new Error(`${folder} holds no results: run a suite first`)
  await writeCharts(folder, results)
  const sections = Object.entries(BLOCKS).flatMap(([name, block]) => {
    const text = block(results)
    return text ? [`## ${name}`, text] : []
  })
  const path = join(folder, 'report.md')
  writeFileSync(path, `${paragraphs('# Benchmark report', ...sections)}\n`)
  return paragraphs(verdicts(results), `Tables and charts: ${path}`)!
}

const KEPT = join(checkout, 'bench')
const DOCS = join(checkout, 'docs')

/** Each page of the manual as it is, and as the kept results would have it. */
export function manualPages(): { path: string; text: string; filled: string }[] {
  const results = resultsIn(KEPT)
  return ['../README.md', ...readdirSync(DOCS).filter((name) => name.endsWith('.md'))].map((name) => {
    const text = readFileSync(join(DOCS, name), 'utf8')
    return { path: join(DOCS, name), text, filled: fillBlocks(text, results) }
  })
}

/** Takes a run's results on the built-in sets into `bench/results`, and refreshes the pages and their charts. */
export async function publish(folder: string): Promise<void> {
  for (const run of resultsIn(folder).runs) {
    if (SET_NAMES.includes(run.set.name)) saveResult(join(KEPT, 'results'), run)
  }
  const pages = manualPages()
  for (const { path, text, filled } of pages) if (filled !== text) writeFileSync(path, filled)
  await writeCharts(DOCS, resultsIn(KEPT), (name) => pages.some(({ filled }) => filled.includes(`charts/${name}`)))
}
