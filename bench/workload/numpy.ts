import { appendFileSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { runPython } from '../data/python.js'
import type { DataSet } from './data-set.js'
import { TIE, type Truth } from './exact.js'

/** Queries, by number, that search the same rows. */
export interface Group {
  queries: number[]
  ids: Int32Array
}

/** What `exactSearch` gives for each group, from the set's files. */
export function exactSearchInNumpy(set: DataSet, groups: Group[], limit: number): Truth[][] {
  const folder = mkdtempSync(join(tmpdir(), 'acorn-exact-'))
  try {
    const job = {
      ...set.files,
      metric: set.metric,
      limit,
      tie: TIE,
      ids: join(folder, 'ids'),
      groups: groups.map(({ queries, ids }) => ({ queries, rows: ids.length })),
    }
    for (const { ids } of groups) appendFileSync(job.ids, new Uint8Array(ids.buffer, ids.byteOffset, ids.byteLength))
    writeFileSync(join(folder, 'job.json'), JSON.stringify(job))
    const found: number[][][] = JSON.parse(runPython('exact_search.py', [join(folder, 'job.json')]))
    return found.map((group) => group.map((ids) => ({ count: Math.min(limit, ids.length), ids })))
  } finally {
    rmSync(folder, { recursive: true })
  }
}
