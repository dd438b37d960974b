import { join } from 'node:path'
import type { Cluster, Database } from '../harness/index.js'

// From docs/page-format.md.
export const PAGE_SIZE = 8192
export const BODY_START = 32
export const RUNS = [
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
    const run = bytes.readUInt16LE(24)
    return { block, run: RUNS[run] ?? `lane ${run - 16}`, bytes }
  })
}
