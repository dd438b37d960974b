import type { ClientBase } from 'pg'
import { AmbiguousValue, LoadError } from './errors.js'
import { type ColumnPlan, Survey } from './infer/survey.js'
import {
  DATE_ORDERS,
  DECIMAL_MARKS,
  type LoadOptions,
  type LoadResult,
  VECTOR_ENCODINGS,
  VECTOR_TYPES,
} from './options.js'
import type { Batch, Source } from './source.js'
import { checkAgreement } from './table/agree.js'
import { analyze } from './table/analyze.js'
import { describeTable } from './table/catalog.js'
import { quoteTable } from './table/names.js'
import { atomically } from './table/transaction.js'
import { Transfer } from './transfer.js'

/** The first plan rests on this many rows, or on this many batches if the rows are large. */
const SAMPLE_ROWS = 1000
const SAMPLE_BATCHES = 128
/** A file's plan is checked this often, and at its end: rows that went out meanwhile are rolled back anyway. */
const CHECK_BATCHES = 64

/** The plan so far cannot stand: survey the whole input, then start again. */
class StartAgain extends Error {}

export function checkChoice(option: string, value: string | undefined, choices: readonly string[]): void {
  if (value !== undefined && !choices.includes(value)) {
    throw new LoadError(`${option} must be one of ${choices.map((choice) => `"${choice}"`).join(', ')}, not "${value}"`)
  }
}

/**
 * Types come from the whole input, yet the usual load reads it once: rows go out under the plan
 * that the first ones suggest while the survey goes on. If a later row changes the plan, a file is
 * loaded again, and a table filled from an iterable is altered.
 */
class Load {
  constructor(
    private readonly client: ClientBase,
    private readonly source: Source,
    private readonly exists: boolean,
    private readonly options: LoadOptions,
    private readonly survey: Survey,
  ) {}

  async run(): Promise<Transfer> {
    const batches = this.#surveyed()
    try {
      return await this.#attempt((transfer) => this.#copyWhileSurveying(transfer, batches))
    } catch (error) {
      const unsettled = error instanceof LoadError && error.cause instanceof AmbiguousValue
      if (!this.source.repeatable || !(error instanceof StartAgain || unsettled)) throw error
      while (!(await batches.next()).done) this.options.onProgress?.({ phase: 'surveying', rows: this.survey.rows })
    } finally {
      await batches.return()
    }
    const plan = this.survey.plan()
    return this.#attempt(async (transfer) => {
      await transfer.follow(plan)
      for await (const batch of this.source.read()) await this.#send(transfer, batch)
    })
  }

  async *#surveyed(): AsyncGenerator<Batch, void> {
    for await (const batch of this.source.read()) {
      this.options.signal?.throwIfAborted()
      this.survey.observe(batch)
      yield batch
    }
    this.survey.checkOptions()
  }

  async #copyWhileSurveying(transfer: Transfer, batches: AsyncGenerator<Batch, void>): Promise<void> {
    const waiting: Batch[] = []
    for (let count = 1, done = false; !done; count++) {
      const next = await batches.next()
      done = next.done === true
      if (next.value) waiting.push(next.value)
      const { repeatable } = this.source
      const sampling = repeatable && transfer.sent === 0 && this.survey.rows < SAMPLE_ROWS
      if (!done && sampling && waiting.length < SAMPLE_BATCHES) continue
      if (done || !repeatable || transfer.sent === 0 || count % CHECK_BATCHES === 0) {
        await transfer.follow(this.#currentPlan(transfer))
      }
      try {
        for (const batch of waiting.splice(0)) await this.#send(transfer, batch)
      } catch (error) {
        // A row that fails under an outdated plan is no bad row.
        if (repeatable) this.#currentPlan(transfer)
        throw error
      }
    }
  }

  #currentPlan(transfer: Transfer): ColumnPlan[] {
    if (!this.source.repeatable) return this.survey.plan()
    try {
      const plan = this.survey.plan()
      if (!transfer.differsFrom(plan)) return plan
    } catch (error) {
      // What looks like a stray value now may prove to be the rule.
      if (!(error instanceof LoadError)) throw error
    }
    throw new StartAgain()
  }

  async #send(transfer: Transfer, batch: Batch): Promise<void> {
    this.options.signal?.throwIfAborted()
    await transfer.write(batch)
    this.options.onProgress?.({ phase: 'loading', rows: transfer.sent })
  }

  async #attempt(copy: (transfer: Transfer) => Promise<void>): Promise<Transfer> {
    const transfer = new Transfer(this.client, this.source, this.exists, this.options)
    try {
      await atomically(this.client, !this.options.dryRun, async () => {
        try {
          await copy(transfer)
          await transfer.finish()
          this.options.signal?.throwIfAborted()
        } finally {
          await transfer.abort()
        }
      })
    } catch (error) {
      throw await transfer.explain(error)
    }
    return transfer
  }
}

export async function loadSource(
  client: ClientBase,
  source: Source,
  options: LoadOptions,
): Promise<Omit<LoadResult, 'seconds'>> {
  checkChoice('the vector type', options.vectorType, VECTOR_TYPES)
  checkChoice('the vector encoding', options.vectorEncoding, VECTOR_ENCODINGS)
  checkChoice('the decimal mark', options.decimal, DECIMAL_MARKS)
  checkChoice('the date order', options.dateOrder, DATE_ORDERS)
  const name = quoteTable(options.table)
  const existing = await describeTable(client, name)
  if (existing) await checkAgreement(client, existing, options)
  const survey = new Survey(source, existing, options)
  // Only records can bring a new column later on.
  if (source.repeatable && source.strings !== 'json') survey.checkNames()
  const { stored, columns, vectors } = await new Load(client, source, existing !== undefined, options, survey).run()
  const notes = [...survey.notes]
  if (options.analyze !== false && !options.dryRun) notes.push(...(await analyze(client, name, vectors)))
  return { table: options.table, created: !existing, rows: stored, columns, notes }
}
