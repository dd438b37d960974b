import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { checkout } from '../../test/harness/index.js'
import { Results, saveResult } from '../results.js'
import { SET_NAMES } from '../workload/sets.js'
import { BLOCKS, fillBlocks } from './blocks.js'
import { drawCharts } from './charts.js'
import { paragraphs } from './format.js'

const resultsIn = (folder: string) => new Results(join(folder, 'results'), SET_NAMES)

async function writeCharts(folder: string, results: Results): Promise<void> {
  for (const [name, svg] of await drawCharts(results)) {
    mkdirSync(join(folder, 'charts'), { recursive: true })
    writeFileSync(join(folder, 'charts', name), `${svg}\n`)
  }
}

/** Writes `report.md` and the charts beside a run's results, and returns a summary for the terminal. */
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
  return paragraphs(BLOCKS.summary!(results), BLOCKS.targets!(results), `Tables and charts: ${path}`)!
}

/** Takes a run's results on the built-in sets into `bench/results`, and refreshes the pages from there. */
export async function publish(folder: string): Promise<void> {
  const [docs, kept] = [join(checkout, 'docs'), join(checkout, 'bench')]
  for (const run of resultsIn(folder).runs) {
    if (SET_NAMES.includes(run.set.name)) saveResult(join(kept, 'results'), run)
  }
  const results = resultsIn(kept)
  await writeCharts(docs, results)
  for (const name of ['../README.md', ...readdirSync(docs).filter((name) => name.endsWith('.md'))]) {
    if (!existsSync(join(docs, name))) continue
    const page = readFileSync(join(docs, name), 'utf8')
    const filled = fillBlocks(page, results)
    if (filled !== page) writeFileSync(join(docs, name), filled)
  }
}
