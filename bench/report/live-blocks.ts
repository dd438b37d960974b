import type { Timing } from '../measure/race.js'
import type { Saved } from '../results.js'
import type { Written } from '../suites/writes.js'
import { nameOf, p99, systemsIn } from './application-blocks.js'
import * as format from './format.js'
import { type Block, count, describeSet, meanRecall, meanTime, paragraphs, rough, table, times } from './format.js'

/** acorn's inserts with `acorn_maintain` counted in. */
export function withDeferred({ acorn, deferred }: Saved<'writes'>): Written {
  return { ...acorn, seconds: acorn.seconds + deferred.seconds, walBytes: acorn.walBytes + deferred.walBytes }
}

export const writes: Block = (results) => {
  const run = results.find('writes')
  if (!run) return undefined
  const row = (name: string, { seconds, relativeSpread, walBytes, buffers }: Written, counted = true) => {
    const rate = run.insertedRows / seconds
    const perRow = [rough(walBytes / run.insertedRows / 1000), counted ? rough(buffers / run.insertedRows) : '']
    return [name, format.withSpread(rate, rate * relativeSpread), ...perRow]
  }
  const rows = systemsIn(run).map((system) => row(nameOf(system, run), run[system]!))
  rows.splice(1, 0, row('acorn, then `acorn_maintain`', withDeferred(run), false))
  return paragraphs(
    `${count(run.insertedRows)} rows, ${count(run.statementRows)} to a statement:`,
    table(
      [describeSet(run), 'Rows a second', 'WAL a row, kB', 'Buffers a row'],
      [...rows, row('no vector index', run.noIndex)],
    ),
  )
}

export const fill: Block = (results) => {
  const run = results.find('fill')
  if (!run) return undefined
  const searches = run.filled.flatMap(({ order, filters }) =>
    filters.map(({ title, unvacuumed, vacuumed, fresh }) => [
      ...[`${order} order, ${title}`, meanRecall(unvacuumed), meanTime(unvacuumed), meanRecall(vacuumed)],
      ...[meanTime(vacuumed), times(vacuumed.ms / fresh.ms), times(vacuumed.p99 / fresh.p99)],
    ]),
  )
  const work = run.filled.map(({ order, insertSeconds, vacuumSeconds, pendingRows, bytes }) => [
    ...[`${order} order`, format.seconds(insertSeconds), count(pendingRows), format.seconds(vacuumSeconds)],
    ...[format.megabytes(bytes.vacuumed), times(bytes.vacuumed / bytes.fresh, 3)],
  ])
  const states = ['Before vacuum: recall', 'ms', 'After: recall', 'ms', 'Mean over a fresh build', 'p99 over it']
  return paragraphs(
    table([describeSet(run), ...states], searches),
    table(['Filled in', 'Inserts', 'Rows pending', 'Vacuum', 'Size', 'Size over a fresh build'], work),
  )
}

export const mixed: Block = (results) => {
  const run = results.find('mixed')
  if (!run) return undefined
  const row = (name: string, timing: Timing) => [name, meanTime(timing), rough(timing.p50), p99(timing)]
  return paragraphs(
    table(
      [describeSet(run), 'Mean, ms', 'p50, ms', 'p99, ms'],
      [row('idle', run.idle), row('beside the writer', run.busy)],
    ),
    `The writer added ${count(run.writtenRows)} rows at ${rough(run.rowsPerSecond)} a second, and autovacuum finished ` +
      `${run.autovacuums} ${run.autovacuums === 1 ? 'pass' : 'passes'} meanwhile. A search for the vector of the row just ` +
      `committed returned that row ${format.percent(run.newestFound, 3)} of the time. When the writer stopped, recall was ` +
      `${format.recall(run.recall.all, 2)}, and ${format.recall(run.recall.written, 2)} among the rows that it had written.`,
  )
}
