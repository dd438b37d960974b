import type { Results } from '../results.js'
import * as application from './application-blocks.js'
import type { Block } from './format.js'
import * as live from './live-blocks.js'
import * as paper from './paper-blocks.js'
import * as search from './search-blocks.js'
import * as shapes from './shape-blocks.js'
import { sizingMeasured, sizingProjection } from './sizing-blocks.js'
import * as writes from './write-blocks.js'

/** Every generated piece, by the name that a page calls it, in the order of the report. */
export const BLOCKS: Record<string, Block> = {
  application: application.applicationOn('passages'),
  tails: application.tails,
  wide: application.applicationOn('wide'),
  builds: application.builds,
  cold: application.cold,
  recall: application.recall,
  shapes: shapes.shapes,
  tenants: shapes.tenants,
  'tenant-fill': shapes.tenantFill,
  writes: live.writes,
  fill: live.fill,
  mixed: live.mixed,
  defaults: application.defaults,
  summary: search.summary,
  search: search.search,
  'search-builds': search.builds,
  limit: search.limit,
  conditions: search.conditions,
  growth: search.growth,
  planner: search.planner,
  memory: writes.memory,
  inserts: writes.inserts,
  churn: writes.churn,
  'paper-distances': paper.paperDistances,
  'paper-throughput': paper.paperThroughput,
  'paper-text': paper.paperText,
  'paper-builds': paper.paperBuilds,
  'paper-compression': paper.paperCompression,
  'paper-subgraphs': paper.paperSubgraphs,
  'paper-departures': paper.paperDepartures,
  'sizing-measured': sizingMeasured,
  'sizing-projection': sizingProjection,
  machine: search.machine,
}

/** Pieces whose links work only on their own page. */
const PAGE_BLOCKS: Record<string, Block> = {
  ...BLOCKS,
  headline: (results) => application.headline(results) ?? search.summary(results),
}

const MARKED = /(<!-- bench: ([\w-]+) -->)[\s\S]*?(<!-- \/bench -->)/g

/** Replaces whatever lies between `<!-- bench: NAME -->` and `<!-- /bench -->`. */
export function fillBlocks(page: string, results: Results): string {
  return page.replace(MARKED, (_, open: string, name: string, close: string) => {
    const block = PAGE_BLOCKS[name]
    if (!block) throw new Error(`No benchmark table is called "${name}": use ${Object.keys(PAGE_BLOCKS).join(', ')}`)
    return `${open}\n\n${block(results) ?? 'Not measured.'}\n\n${close}`
  })
}
