import { access, constants, writeFile } from 'node:fs/promises'
import { dirname } from 'node:path'
import { type Command, InvalidArgumentError, Option } from 'commander'
import { AcornError, errorMessage } from '../../error.js'
import type { FilterCurve, Recommendation } from '../../inspect/advice.js'
import { tuningChart } from '../../inspect/chart.js'
import { chooseTarget, type TargetChoice } from '../../inspect/target.js'
import { type Tuning, tune } from '../../inspect/tune.js'
import { parseVector } from '../../query/vector.js'
import { counted, formatDuration, formatPercent } from '../../text/format.js'
import { addCommand, type CommonFlags, runCommand } from '../command.js'
import { fraction, integer, repeated } from '../flags.js'
import { readLines } from '../input.js'
import { formatTable } from '../table.js'
import { addTargetFlags } from '../target-flags.js'

interface TuneFlags extends CommonFlags, TargetChoice {
  where?: string[]
  limit: number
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
        const { chart, limit, recall } = flags
        if (chart) await requireWritable(chart)
        const tuning = await tune(db, await chooseTarget(db, flags), {
          filters: flags.where ?? [''],
          limit,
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
  return [
    `${index}: recall@${limit} over ${counted(queries, 'query', 'queries')}`,
    ...filters.map(formatCurve),
    [
      'Recommendations',
      ...advice.efSearch.map((entry) => line(`ef_search (${entry.where || 'no filter'})`, entry)),
      line('gamma', advice.gamma),
      line('INCLUDE', advice.include),
    ].join('\n'),
  ].join('\n\n')
}

function formatCurve({ where, matches, selectivity, exactMs, points }: FilterCurve): string {
  const rows = points.map(({ efSearch, recall, medianMs, p95Ms, strategy }) => [
    efSearch || 'default',
    recall.toFixed(3),
    medianMs.toFixed(2),
    p95Ms.toFixed(2),
    strategy,
  ])
  const share = `${counted(matches, 'row')} (${formatPercent(selectivity)})`
  const title = `${where || 'no filter'}: ${share}, exact search ${formatDuration(exactMs)}`
  return `${title}\n${formatTable(['ef_search', 'recall', 'median ms', 'p95 ms', 'strategy'], rows)}`
}
