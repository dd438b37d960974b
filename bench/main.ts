import { join } from 'node:path'
import { Argument, Command, InvalidArgumentError, Option } from 'commander'
import { libraryPath } from '../test/harness/installation.js'
import { integer, nameList } from '../ts-client/src/cli/flags.js'
import { Bench, type BenchOptions } from './bench.js'
import { SYSTEMS } from './database/indexes.js'
import { MAJOR, Server } from './database/server.js'
import type { Settings } from './database/session.js'
import { log } from './log.js'
import { outputFolder, type SuiteName } from './results.js'
import { FULL, QUICK, type Scale } from './scale.js'
import { prepareSuite, runSuites, SUITE_NAMES } from './suites/index.js'
import { type TryOptions, tryIndex } from './suites/try.js'
import { SET_NAMES } from './workload/sets.js'

interface Flags extends BenchOptions, Partial<Omit<Scale, 'name' | 'box'>> {
  quick?: boolean
  data?: string[]
}

function assignments(text: string, earlier: Settings = {}): Settings {
  const pairs = nameList(text).map((pair) => /^([\w.]+)=([\w.]+)$/.exec(pair)?.slice(1))
  if (pairs.includes(undefined)) throw new InvalidArgumentError('Expected name=value, with commas between.')
  return { ...earlier, ...Object.fromEntries(pairs as string[][]) }
}

function identifier(text: string): string {
  if (!/^\w+$/.test(text)) throw new InvalidArgumentError('Expected letters, digits and underscores.')
  return text
}

const rowCount = integer(1000)

/** A flag that is named after a field of the scale replaces it. */
function scaleOf(flags: Flags): Scale {
  const overrides = Object.entries(flags).filter(([name]) => name in QUICK)
  return { ...(flags.quick ? QUICK : FULL), ...Object.fromEntries(overrides) }
}

const program = new Command('bench')
  .description("acorn's benchmark. docs/benchmarks.md gives the method.")
  .configureHelp({ showGlobalOptions: true })
  .option('--quick', 'small tables on a server of their own: a few minutes')
  .option('--data <sets>', `${SET_NAMES.join(', ')}, or the path of a .fvecs or .bvecs file`, nameList)
  .addOption(new Option('--metric <metric>', 'the distance for a file (default: l2)').choices(['l2', 'cosine']))
  .option('--library <path>', 'the acorn library to load (default: the one that make build leaves)')
  .addOption(new Option('--rebuild <systems...>', 'build these indexes again').choices(SYSTEMS))
  .option('--baseline <path>', 'a second acorn library, such as an earlier release, to measure beside the first')
  .addOption(
    new Option('--without <peers...>', 'leave these out where a suite can').choices(['pgvector', 'vectorchord']),
  )
  .option('--server <name>', 'use another server, with tables, indexes and results of its own', identifier)
  .option('--keep-indexes', 'reuse acorn indexes although the library has changed')
  .option('--stay', 'leave the server running, warm, for psql and for later runs')
  .option('--max-rows <count>', 'cut each data set to this many rows', rowCount)
  .option('--queries <count>', 'queries for each filter', integer(10, 1000))
  .option('--filters <names>', 'only these, such as none,label,1%, where a suite has a choice', nameList)
  .option('--tuning-queries <count>', "queries on which a peer's setting is chosen", integer(10, 1000))
  .option('--cold-queries <count>', 'queries for each filter of the cold suite', integer(2, 1000))
  .option('--write-rows <count>', 'rows that each system inserts in the writes suite', integer(100))
  .option('--fill-rows <count>', 'table size of the fill suite', rowCount)
  .option('--mixed-rows <count>', 'table size of the mixed suite', rowCount)
  .option('--growth-rows <counts>', 'table sizes of the growth suite', (text) => nameList(text).map(rowCount))
  .option('--insert-rows <count>', 'table size of the inserts suite', rowCount)
  .option('--churn-rows <count>', 'table size of the churn suite', rowCount)
  .option('--paper-rows <count>', 'table size of the paper suite', rowCount)
  .option('--study-rows <count>', 'table size of the study suite', rowCount)
  .option('--pgvector-rounds <count>', 'rounds of churn that pgvector runs', integer(1, 10))

const flags = () => program.opts<Flags>()
const serverName = () => flags().server ?? scaleOf(flags()).name
const suitesArgument = new Argument('[suites...]', 'default: all').choices(SUITE_NAMES)
const orAll = (suites: SuiteName[]) => (suites.length > 0 ? suites : SUITE_NAMES)
// Vega takes a second to load, which the other commands need not wait for.
const reports = () => import('./report/index.js')

function withBench<T>(work: (bench: Bench) => Promise<T>): Promise<T> {
  return Bench.run(scaleOf(flags()), flags(), async (bench) => {
    if (flags().stay)
      log(`The server will stay up: psql ${bench.server.url()} (each data set has a database of its name)`)
    return work(bench)
  })
}

program
  .command('run', { isDefault: true })
  .description('run suites, then write the report')
  .addArgument(suitesArgument)
  .action(async (suites: SuiteName[]) => {
    const folder = outputFolder(serverName())
    const failures = await withBench((bench) => runSuites(bench, orAll(suites), join(folder, 'results'), flags().data))
    if (failures.length > 0) process.exitCode = 1
    console.log(await (await reports()).writeReport(folder))
    for (const failure of failures) console.error(`bench: ${failure}`)
  })

program
  .command('prepare')
  .description("load tables, find exact answers, and build and tune the rivals' indexes")
  .addArgument(suitesArgument)
  .action((suites: SuiteName[]) =>
    withBench(async (bench) => {
      for (const suite of orAll(suites)) await prepareSuite(bench, suite, flags().data)
    }),
  )

program
  .command('try')
  .description('print recall, time, strategy and counters of one acorn index for each filter')
  .argument('<set>')
  .option('--plain', 'no INCLUDE columns')
  .option('--partition-by <column>', 'the column before the vector', identifier)
  .option('--limit <rows>', 'rows that each query asks for (default: 10)', integer(1))
  .option('--pgvector', 'time pgvector now, in place of showing its last figures')
  .option('--ef <values>', 'run these acorn.ef_search values; 0 is the default', (text) =>
    nameList(text).map(integer(0)),
  )
  .option('--with <options>', 'index options, such as m=16,gamma=8', assignments)
  .option('--set <settings>', 'settings, such as acorn.strategy=graph', assignments)
  .action((name: string, options: TryOptions) =>
    withBench(async (bench) => console.log(await bench.withSet(name, (set) => tryIndex(bench, set, options)))),
  )

program
  .command('serve')
  .description('start the server and leave it running, for psql')
  .action(() => {
    program.setOptionValue('stay', true)
    return withBench(async () => {})
  })

program
  .command('stop')
  .description('stop a server that was left running')
  .action(() => new Server(serverName(), libraryPath(MAJOR)).stop())

program
  .command('report')
  .description('write the report again from the saved results')
  .action(async () => console.log(await (await reports()).writeReport(outputFolder(serverName()))))

program
  .command('docs')
  .description("copy the full run's results into bench/results, and refresh the tables and charts in docs/")
  .action(async () => (await reports()).publish(outputFolder(flags().server ?? FULL.name)))

try {
  await program.parseAsync()
} catch (error) {
  console.error(`bench: ${error instanceof Error ? error.message : error}`)
  process.exitCode = 1
}
