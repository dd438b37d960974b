import { join } from 'node:path'
import type { Cluster, Database } from '../harness/index.js'

// From docs/page-format.md.
export const PAGE_SIZE = 8192
export const BODY_START = 32
export const FORMAT_1_RUNS = [
  'meta',
  'extents',
  'rows',
  'codes',
  'lists',
  'upper lists',
  'cells',
  'groups',
  'anchors',
  'nulls',
  'zeros',
  'values',
  'value hash',
  'free ranges',
]
const BEFORE_LANES = [...FORMAT_1_RUNS, 'signs', 'origins']
const LANES = 64
const AFTER_LANES = ['cell codes', 'group codes', 'group keys', 'partitions']
export const FORMAT_2_RUNS = [...BEFORE_LANES, ...AFTER_LANES]

function runName(run: number): string {
  const lane = run - BEFORE_LANES.length
  if (lane < LANES) return BEFORE_LANES[run] ?? `lane ${lane}`
  const sideLane = lane - LANES - AFTER_LANES.length
  return AFTER_LANES[lane - LANES] ?? `lane ${sideLane >> 1} of ${sideLane % 2 ? 'zeros' : 'nulls'}`
}

export async function relationFile(cluster: Cluster, db: Database, relation: string): Promise<string> {
  return join(cluster.dataDirectory, await db.value<string>('SELECT pg_relation_filepath($1)', [relation]))
}

export interface Page {
  block: number
  run: string
  /** A view into the file's bytes. */
  bytes: Buffer
}

export function pagesOf(file: Buffer): Page[] {
  return Array.from({ length: file.length / PAGE_SIZE }, (_, block) => {
    const bytes = file.subarray(block * PAGE_SIZE, (block + 1) * PAGE_SIZE)
    return { block, run: runName(bytes.readUInt16LE(24)), bytes }
  })
}
