import type { ClientBase } from 'pg'
import { CopyIn } from './copy/copy-in.js'
import { makeField } from './copy/fields.js'
import { LoadError, type Place } from './errors.js'
import type { ColumnPlan } from './infer/survey.js'
import type { LoadOptions, LoadResult } from './options.js'
import { type Batch, placeOf, type Source } from './source.js'
import { describeTable, readDimensions, readNextId, type Table } from './table/catalog.js'
import { createTable, widenTable } from './table/define.js'
import { quoteTable } from './table/names.js'

interface ServerError extends Error {
  severity: string
  detail?: string
  where?: string
  column?: string
}

const isServerError = (error: unknown): error is ServerError => error instanceof Error && 'severity' in error

/** The work on the server within one transaction: prepare the table, then copy rows into it. */
export class Transfer {
  stored = 0
  sent = 0
  columns: LoadResult['columns'] = []
  /** The filled columns that hold vectors. */
  vectors: string[] = []
  #plan: readonly ColumnPlan[] | undefined
  #table: Table | undefined
  #copy: CopyIn | undefined

  constructor(
    private readonly client: ClientBase,
    private readonly source: Source,
    private readonly exists: boolean,
    private readonly options: LoadOptions,
  ) {}

  /** Whether rows have gone out under another plan than this one. */
  differsFrom(plan: readonly ColumnPlan[]): boolean {
    return this.#plan !== undefined && JSON.stringify(this.#plan) !== JSON.stringify(plan)
  }

  /** Makes the table fit the plan, and starts a COPY for it unless one is running. */
  async follow(plan: readonly ColumnPlan[]): Promise<void> {
    if (this.#plan && !this.differsFrom(plan)) return
    await this.finish()
    const table = await this.#prepareTable(plan)
    const fields = plan.map((column) => makeField(column, table, this.source))
    for (const { column } of fields) {
      if (column.vector === 'real[]') await readDimensions(this.client, table, column)
    }
    const numbered = plan.find(({ rowNumber }) => rowNumber)
    if (numbered && this.exists) await readNextId(this.client, table, numbered.name)
    this.columns = fields.map(({ column }) => ({ name: column.name, type: column.declared }))
    this.vectors = fields
      .filter(({ column }, index) => column.vector && !plan[index]?.ragged)
      .map(({ column }) => column.name)
    this.#plan = plan
    this.#table = table
    this.#copy = new CopyIn(this.client, table, fields, this.sent)
  }

  async write(batch: Batch): Promise<void> {
    await this.#copy?.write(batch, this.source.unit)
    this.sent += batch.rows.length
  }

  async finish(): Promise<void> {
    this.stored += (await this.#copy?.finish()) ?? 0
    this.#copy = undefined
  }

  async abort(): Promise<void> {
    await this.#copy?.abort()
  }

  /** Gives an error from the server the line of the input that caused it. */
  async explain(error: unknown): Promise<unknown> {
    if (!isServerError(error)) return error
    // "COPY items, line 7, column price", with the words in the server's language.
    const context = error.where?.split('\n').find((line) => line.includes('COPY')) ?? ''
    const afterName = context.slice(context.indexOf(`${this.#table?.name}`, 4) + (this.#table?.name.length ?? 0))
    const row = /\d+/.exec(afterName)?.[0]
    const place = row && this.#copy ? await this.#placeOf(this.#copy.firstOrdinal + Number(row)) : undefined
    const detail = error.detail && error.detail.length <= 200 ? ` (${error.detail.replace(/\.$/, '')})` : ''
    return new LoadError(error.message + detail, {
      place,
      column: error.column ?? /, column ([^:]+)/.exec(afterName)?.[1],
      cause: error,
    })
  }

  async #prepareTable(plan: readonly ColumnPlan[]): Promise<Table> {
    const name = quoteTable(this.options.table)
    if (this.exists) {
      if (this.options.truncate && !this.#plan) await this.client.query(`TRUNCATE ${name}`)
    } else if (this.#plan) await widenTable(this.client, name, this.#plan, plan)
    else await createTable(this.client, name, plan)
    const table = await describeTable(this.client, name)
    if (!table) throw new LoadError(`table ${name} was dropped during the load`)
    return table
  }

  /** Reads the input again rather than keep every row's line in memory. */
  async #placeOf(row: number): Promise<Place | undefined> {
    if (this.source.unit === 'row' && !this.source.severalFiles) return { unit: 'row', number: row }
    let left = row
    for await (const batch of this.source.read()) {
      if (left <= batch.rows.length) return placeOf(this.source, batch, left - 1)
      left -= batch.rows.length
    }
    return undefined
  }
}
