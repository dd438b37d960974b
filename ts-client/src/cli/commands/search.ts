import { type Command, Option } from 'commander'
import { AcornError } from '../../error.js'
import { onOneSnapshot, recallOfDistances, timed } from '../../inspect/recall.js'
import { chooseTarget, conjunction, type SearchTarget, searchQuery } from '../../inspect/target.js'
import { describeStrategy } from '../../query/plan.js'
import { explainSearch, withSearchOptions } from '../../query/search.js'
import { MAX_EF_SEARCH, MIN_RECALL, type SearchOptions, STRATEGIES } from '../../query/search-settings.js'
import { parseVector } from '../../query/vector.js'
import { type Column, isVectorColumn, listColumns } from '../../schema/catalog/columns.js'
import { quoteIdentifier, quoteName } from '../../sql/names.js'
import { type Db, run } from '../../sql/run.js'
import { counted, formatDuration } from '../../text/format.js'
import { addCommand, type CommonFlags, type Report, runCommand } from '../command.js'
import { decimal, integer, nameList, repeated } from '../flags.js'
import { readText } from '../input.js'
import { formatTable } from '../table.js'
import { addTargetFlags, type TargetFlags } from '../target-flags.js'

interface SearchFlags extends CommonFlags, TargetFlags, Omit<SearchOptions, 'recall'> {
  vector?: string
  like?: string
  where?: string[]
  select?: string[]
  recall?: true | number
}

/** Types that pg turns into a JSON value with nothing lost. The rest are shown as PostgreSQL prints them. */
const PLAIN_TYPES = /^_?(bool|int[248]|float[48]|text|varchar|jsonb?)$/

const MAX_CELL = 60

export function addSearchCommand(program: Command): void {
  addTargetFlags(
    addCommand(program, 'search', {
      summary: 'Run one search, and show its rows, strategy and time.',
      example: `acornctl search --table items --vector '[0.1, 0.9, 0.3]' --where "price < 80"`,
    }),
  )
    .option('--vector <vector>', 'the query: [1,2,3], @FILE, or - for standard input')
    .addOption(
      new Option('--like <sql>', 'take the query from the row that matches, such as "id = 7"').conflicts('vector'),
    )
    .option('--where <sql>', 'a filter; may be repeated, and all must hold', repeated)
    .option('--select <columns>', 'columns to show, as a,b (default: all but the vectors)', nameList)
    .addOption(new Option('--strategy <name>', 'force a strategy').choices(STRATEGIES))
    .option('--ef-search <width>', 'the beam width (default: derived)', integer(0, MAX_EF_SEARCH))
    .addOption(new Option('--exact', 'use no vector index').conflicts(['strategy', 'efSearch']))
    .option(
      '--recall [share]',
      'compare the answer with exact search; with a share, aim for that recall',
      decimal(MIN_RECALL, 1),
    )
    .action((flags: SearchFlags) => runCommand(flags, ({ db }) => onOneSnapshot(db, (trx) => search(trx, flags))))
}

async function search(db: Db, flags: SearchFlags): Promise<Report> {
  const { where = [], limit, maxDistance, strategy, efSearch, exact, exactThreshold } = flags
  const aim = flags.recall === true ? undefined : flags.recall
  if (aim !== undefined && (efSearch || exact)) {
    throw new AcornError(`--recall ${aim} has no effect with ${exact ? '--exact' : '--ef-search'}`, {
      hint: 'Give --recall with no share to only measure it.',
    })
  }
  const options = { recall: aim, exactThreshold, strategy, efSearch, exact }
  const target = await chooseTarget(db, flags)
  const vector = await queryVector(db, target, flags)
  const columns = await shownColumns(db, target, flags.select)
  const select = columns.map(({ name, baseType }, at) => {
    const cast = PLAIN_TYPES.test(baseType) ? '' : ['vector', 'halfvec'].includes(baseType) ? '::real[]' : '::text'
    return `${quoteIdentifier(name)}${cast} AS c${at}`
  })
  const query = (exactly = exact) =>
    searchQuery<Record<string, unknown>>(target, vector, { select, where, limit, maxDistance, exact: exactly })
  const fetch = (options: SearchOptions) =>
    withSearchOptions(db, options, (trx) => timed(async () => (await trx.executeQuery(query(options.exact))).rows))

  const plan = await explainSearch(db, query(), options)
  const { result: found, milliseconds } = await fetch(options)
  const distances = (rows: typeof found) => rows.map((row) => row.distance)
  const recall = flags.recall
    ? recallOfDistances(distances(found), distances((await fetch({ exact: true })).result))
    : undefined

  const names = columns.map(({ name }) => name)
  const header = [...names, names.includes('distance') ? '_distance' : 'distance']
  const values = found.map((row) => [...names.map((_, at) => row[`c${at}`]), row.distance])
  const summary = [
    `${counted(found.length, 'row')} in ${formatDuration(milliseconds)}`,
    `${target.metric} distance`,
    `strategy ${describeStrategy(plan)}`,
    plan.scans.length === 1 && `index ${plan.scans[0]!.index}`,
    recall !== undefined && `recall ${recall.toFixed(2)}`,
  ]
  const cells = values.map((row) => [...row.slice(0, -1).map(shorten), (row.at(-1) as number | null)?.toPrecision(6)])
  return {
    data: {
      rows: values.map((row) => Object.fromEntries(header.map((name, at) => [name, row[at]]))),
      metric: target.metric,
      strategy: describeStrategy(plan),
      milliseconds,
      recall,
      scans: plan.scans,
    },
    text: `${formatTable(header, cells)}\n\n${summary.filter(Boolean).join(', ')}`,
  }
}

async function queryVector(db: Db, { table, key }: SearchTarget, { vector, like }: SearchFlags): Promise<number[]> {
  if (vector !== undefined)
    return parseVector(/^(-$|@)/.test(vector) ? await readText(vector.replace(/^@/, '')) : vector)
  if (like === undefined) throw new AcornError('a search needs a query', { hint: 'Give --vector or --like.' })
  const rows = await run<{ vector: number[] }>(
    db,
    `SELECT ${key}::real[] AS vector FROM ${quoteName(table)} WHERE ${conjunction([like, `${key} IS NOT NULL`])} LIMIT $1`,
    [2],
  )
  if (rows.length === 1) return rows[0]!.vector
  throw new AcornError(
    `--like must match one row with a vector, and it matches ${rows.length === 0 ? 'none' : 'several'}`,
  )
}

async function shownColumns(db: Db, { table }: SearchTarget, names?: readonly string[]): Promise<Column[]> {
  const columns = await listColumns(db, table)
  if (!names) return columns.filter((column) => !isVectorColumn(column))
  return names.map((name) => {
    const column = columns.find((candidate) => candidate.name === name)
    if (column) return column
    const hint = `Its columns are ${columns.map((other) => other.name).join(', ')}.`
    throw new AcornError(`table "${table.name}" has no column "${name}"`, { hint })
  })
}

function shorten(value: unknown): string {
  const characters = [...(typeof value === 'object' && value !== null ? JSON.stringify(value) : `${value ?? ''}`)]
  return characters.length > MAX_CELL ? `${characters.slice(0, MAX_CELL - 1).join('')}…` : characters.join('')
}
