import { access, constants, writeFile } from 'node:fs/promises'
import { dirname } from 'node:path'
import { type Command, InvalidArgumentError, Option } from 'commander'
import { AcornError, errorMessage } from '../../error.js'
import type { FilterCurve, Recommendation } from '../../inspect/advice.js'
import { tuningChart } from '../../inspect/chart.js'
import { chooseTarget } from '../../inspect/target.js'
import { type Tuning, tune } from '../../inspect/tune.js'
import { parseVector } from '../../query/vector.js'
import { counted, formatDuration, formatPercent } from '../../text/format.js'
import { addCommand, type CommonFlags, runCommand } from '../command.js'
import { fraction, integer, repeated } from '../flags.js'
import { readLines } from '../input.js'
import { formatTable } from '../table.js'
import { addTargetFlags, type TargetFlags } from '../target-flags.js'

interface TuneFlags extends CommonFlags, TargetFlags {
  where?: string[]
  recall: number
  queries: number
  vectors?: string
  chart?: string
}

export function addTuneCommand(program: Command): void {
  addTargetFlags(
    addCommand(program, 'tune', {
      summary: 'Measure recall against latency for your filters, and recommend settings.',
      example: `acornctl tune --table items --where "category = 'shoes'" --where "price < 20" --chart tune.svg`,
    }),
  )
    .option('--where <sql>', "a filter to measure; may be repeated, and '' is no filter (the default)", repeated)
    .option('--recall <share>', 'the recall to reach', fraction, 0.95)
    .option('--queries <count>', "how many of the table's vectors to search with", integer(1), 50)
    .addOption(new Option('--vectors <file>', 'search with these vectors instead, one a line').conflicts('queries'))
    .option('--chart <file>', 'write the curves to an SVG file', svgPath)
    .action((flags: TuneFlags) =>
      runCommand(flags, async ({ db, progress, signal }) => {
        const { chart, limit, maxDistance, exactThreshold, recall } = flags
        if (chart) await requireWritable(chart)
        const tuning = await tune(db, await chooseTarget(db, flags), {
          filters: flags.where ?? [''],
          limit,
          maxDistance,
          exactThreshold,
          recall,
          queries: flags.vectors === undefined ? flags.queries : await readVectors(flags.vectors),
          signal,
          onProgress: (label, done, total) => progress.update({ label, done, total }),
        })
        if (chart) await writeFile(chart, tuningChart(tuning))
        return { data: tuning, text: `${formatTuning(tuning)}${chart ? `\n\nWrote ${chart}.` : ''}` }
      }),
    )
}

function svgPath(path: string): string {
  if (/\.svg$/i.test(path)) return path
  throw new InvalidArgumentError('The chart is an SVG file: end its name in .svg.')
}

/** Asked first, since the measurements can take minutes. */
async function requireWritable(path: string): Promise<void> {
  await access(dirname(path), constants.W_OK).catch((cause: unknown) => {
    throw new AcornError(`cannot write ${path}: its folder is missing or read-only`, { cause })
  })
}

async function readVectors(path: string): Promise<number[][]> {
  const lines = await readLines(path)
  if (lines.length === 0) throw new AcornError(`${path} holds no vector`)
  return lines.map(({ number, text }) => {
    try {
      return parseVector(text)
    } catch (cause) {
      throw new AcornError(`${path}, line ${number}: ${errorMessage(cause)}`, { cause })
    }
  })
}

function formatTuning({ index, limit, queries, filters, advice }: Tuning): string {
  const line = (subject: string, { reason, command }: Recommendation) =>
    `  ${subject}: ${reason}${command ? `\n    ${command}` : ''}`
  const forFilters = (setting: string, entries: readonly (Recommendation & { where: string })[]) =>
    entries.map((entry) => line(`${setting} (${entry.where || 'no filter'})`, entry))
  return [
    `${index}: recall@${limit} over ${counted(queries, 'query', 'queries')}`,
    ...filters.map(formatCurve),
    [
      'Recommendations',
      ...forFilters('recall', advice.recall),
      ...forFilters('exact_threshold', advice.exactThreshold),
      ...forFilters('ef_search', advice.efSearch),
      line('gamma', advice.gamma),
      // One command does both, and is shown last.
      line('INCLUDE', advice.partitionBy.command ? { reason: advice.include.reason } : advice.include),
      line('column before the vector', advice.partitionBy),
    ].join('\n'),
  ].join('\n\n')
}

function formatCurve(curve: FilterCurve): string {
  const { where, matches, selectivity, exactMs, recallPoints, approximateThreshold } = curve
  const [automatic, ...fixed] = curve.points
  const labelled = [
    { ...automatic!, label: 'default' },
    ...recallPoints.map((point) => ({ ...point, label: `recall = ${point.setting}` })),
    ...(approximateThreshold ? [{ ...approximateThreshold, label: 'exact_threshold = off' }] : []),
    ...fixed.map((point) => ({ ...point, label: `ef_search = ${point.efSearch}` })),
  ]
  const rows = labelled.map(({ label, recall, medianMs, p95Ms, strategy }) => [
    label,
    recall.toFixed(3),
    medianMs.toFixed(2),
    p95Ms.toFixed(2),
    strategy,
  ])
  const share = `${counted(matches, 'row')} (${formatPercent(selectivity)})`
  const title = `${where || 'no filter'}: ${share}, exact search ${formatDuration(exactMs)}`
  return `${title}\n${formatTable(['setting', 'recall', 'median ms', 'p95 ms', 'strategy'], rows)}`
}
