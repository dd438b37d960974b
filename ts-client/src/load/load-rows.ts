import { rowError } from './errors.js'
import { loadSource } from './load-source.js'
import type { LoadOptions, LoadResult } from './options.js'
import { BATCH_ROWS, type Batch, KeyedColumns, type Source } from './source.js'
import { type LoadTarget, withClient } from './table/transaction.js'
import { isNumberArray, show } from './values/scalars.js'

type Rows = Iterable<object> | AsyncIterable<object>

const BATCH_ELEMENTS = 64 * 1024

/** A row waits in its batch, and a generator may fill the same array again meanwhile. */
function snapshot(value: unknown): unknown {
  if (typeof value !== 'object' || value === null) return value
  if (Buffer.isBuffer(value)) return Buffer.from(value)
  if (Array.isArray(value) || isNumberArray(value)) return (value as unknown[]).slice()
  return value instanceof Date ? new Date(value) : value
}

function rowSource(rows: Rows, options: LoadOptions): Source {
  const keys = new KeyedColumns()
  let batch: Batch = { rows: [], places: [] }
  let elements = 0
  let count = 0

  /** Returns whether the batch is full. */
  const add = (record: object): boolean => {
    count++
    if (typeof record !== 'object' || record === null || Symbol.iterator in record) {
      throw rowError(count, `expected an object with a key for each column, not ${show(record)}`)
    }
    const row: unknown[] = []
    for (const [key, value] of Object.entries(record)) {
      if (value === undefined) continue
      row[keys.positionOf(key)] = snapshot(value)
      if (typeof value?.length === 'number') elements += value.length
    }
    batch.places.push(count)
    return batch.rows.push(row) >= BATCH_ROWS || elements >= BATCH_ELEMENTS
  }
  const take = (): Batch => {
    const full = batch
    batch = { rows: [], places: [] }
    elements = 0
    return full
  }

  return {
    unit: 'row',
    columns: keys.columns,
    strings: 'text',
    repeatable: false,
    async *read() {
      if (Symbol.asyncIterator in rows) {
        for await (const record of rows) if (add(record)) yield take()
      } else {
        for (const record of rows) if (add(record)) yield take()
      }
      if (count === 0) for (const name of Object.keys(options.types ?? {})) keys.positionOf(name)
      yield take()
    },
  }
}

/**
 * Streams rows into a new or existing table through binary COPY, in one transaction.
 *
 * ```ts
 * await loadRows(pool, [{ id: 1, title: 'Trail shoe', embedding: new Float32Array([0.1, 0.7]) }], {
 *   table: 'items',
 *   primaryKey: 'id',
 * })
 * ```
 *
 * Each row is an object with a key for each column. A key that a row lacks is NULL.
 */
export async function loadRows(db: LoadTarget, rows: Rows, options: LoadOptions): Promise<LoadResult> {
  const started = performance.now()
  const result = await withClient(db, (client) => loadSource(client, rowSource(rows, options), options))
  return { ...result, seconds: (performance.now() - started) / 1000 }
}
