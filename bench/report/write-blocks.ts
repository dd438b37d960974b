import * as format from './format.js'
import { type Block, count, decimal, describeSet, megabytes, milliseconds, paragraphs, table } from './format.js'

const SYSTEMS = ['acorn', 'pgvector'] as const

export const memory: Block = (results) => {
  const run = results.find('memory')
  if (!run) return undefined
  const rows = [run.ample, run.bounded].map(({ memory, build, search }) => [
    `\`maintenance_work_mem = ${memory}\``,
    format.seconds(build.seconds),
    megabytes(build.peakBytes),
    megabytes(build.bytes),
    format.recall(search.recall),
    format.rough(search.ms),
  ])
  return table([describeSet(run), 'Build', 'Peak memory', 'Size', '1 of 12: recall', 'ms'], rows)
}

export const inserts: Block = (results) => {
  const run = results.find('inserts')
  if (!run) return undefined
  const rates = SYSTEMS.map((system) => {
    const { oneWriter, twoWriters, walBytesPerRow, imageBytesPerRow } = run.rates[system]
    return [
      system,
      ...[oneWriter, twoWriters, walBytesPerRow, imageBytesPerRow].map(count),
      megabytes(run.filled[0]!.bytes[system]),
    ]
  })
  const searches = run.filled.map(({ order, filters }) =>
    table(
      [`Filled in ${order} order`, 'Default recall', 'Default ms', 'acorn ms', 'pgvector ms', 'Gain'],
      filters.map(({ title, default: usual, best, pgvector }) => [
        ...[title, format.recall(usual.recall), decimal(usual.ms)],
        ...[milliseconds(best), milliseconds(pgvector), format.times(format.speedup(best, pgvector))],
      ]),
    ),
  )
  const header = [
    describeSet(run),
    'Rows a second, one writer',
    'Two writers',
    'WAL bytes a row',
    'Page image bytes a row',
    'Index size',
  ]
  return paragraphs(table(header, rates), ...searches)
}

export const churn: Block = (results) => {
  const run = results.find('churn')
  if (!run) return undefined
  const rounds = run.rounds.acorn.map((_, n) => [
    `round ${n + 1}`,
    ...SYSTEMS.flatMap((system) => {
      const round = run.rounds[system][n]
      return round ? [format.seconds(round.vacuumSeconds), megabytes(round.bytes)] : ['', '']
    }),
  ])
  const states = run.churned.filters.map(({ title }, n) => [
    title,
    ...[run.churned, run.fresh].flatMap(({ filters }) => [format.recall(filters[n]!.recall), decimal(filters[n]!.ms)]),
  ])
  const [after, fresh] = [run.churned, run.fresh].map(({ bytes }) => megabytes(bytes))
  return paragraphs(
    table([describeSet(run), 'acorn: vacuum', 'Size', 'pgvector: vacuum', 'Size'], rounds),
    table(
      ['At default settings', `After churn (${after}): recall`, 'ms', `Fresh build (${fresh}): recall`, 'ms'],
      states,
    ),
  )
}
