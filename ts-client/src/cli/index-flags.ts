import { type Command, Option } from 'commander'
import { METRICS, type Metric } from '../query/metric.js'
import type { BuildOptions } from '../schema/build-options.js'
import { soleVectorColumn } from '../schema/catalog/columns.js'
import { requireRelation } from '../schema/catalog/relations.js'
import type { IndexDefinition, IndexOptions } from '../schema/definition.js'
import type { BuildProgress } from '../schema/progress.js'
import { deriveName, quoteIdentifier } from '../sql/names.js'
import type { Db } from '../sql/run.js'
import { formatCount } from '../text/format.js'
import type { CommandContext } from './command.js'
import { integer } from './flags.js'
import type { ProgressState } from './progress-bar.js'
import { addStoredFlags, readStored, type StoredFlags } from './stored-flags.js'

export interface ResourceFlags {
  memory?: string
  workers?: number
}

export interface BuildFlags extends IndexOptions, ResourceFlags {
  blocking?: boolean
}

export interface DefinitionFlags extends BuildFlags, StoredFlags {
  table: string
  column?: string
  expression?: string
  metric: Metric
  where?: string
  tablespace?: string
  ifNotExists?: boolean
}

export function addResourceFlags(command: Command): Command {
  return command
    .option('--memory <size>', 'maintenance_work_mem for the build, such as 2GB')
    .option('--workers <count>', 'max_parallel_maintenance_workers for the build', integer(0))
}

export function addBuildFlags(command: Command): Command {
  return addResourceFlags(command)
    .option('--blocking', 'build faster, and block writes to the table meanwhile')
    .option('--m <count>', 'neighbors that a search follows from a node', integer(0))
    .option('--gamma <factor>', 'candidates kept for each of them; 1 is ACORN-1', integer(0))
    .option('--m-beta <count>', 'nearest candidates that are never pruned', integer(0))
    .option('--ef-construction <width>', 'beam width of the search that inserts a row', integer(0))
    .option('--backbone <count>', 'length of the diverse prefix of each list', integer(0))
    .option('--dimensions <count>', 'length of the vectors of a real[] column', integer(0))
}

export function addDefinitionFlags(command: Command): Command {
  command
    .argument('[name]', 'name of the index (default: TABLE_COLUMN_idx)')
    .requiredOption('--table <name>', 'the table, as name or schema.name')
    .option('--column <name>', "the vector column (default: the table's only one)")
    .addOption(new Option('--expression <sql>', 'index this expression instead of a column').conflicts('column'))
    .addOption(new Option('--metric <name>', 'the distance').choices(METRICS).default('l2'))
  addStoredFlags(command)
    .option('--where <sql>', 'index only the rows that match')
    .option('--tablespace <name>', 'where to store the index')
    .option('--if-not-exists', 'keep a valid index of this name and definition')
  return addBuildFlags(command)
}

export async function readDefinition(
  db: Db,
  name: string | undefined,
  flags: DefinitionFlags,
): Promise<IndexDefinition> {
  const { expression, metric, tablespace, where } = flags
  const table = await requireRelation(db, flags.table)
  const column = expression === undefined ? (flags.column ?? (await soleVectorColumn(db, table))) : undefined
  return {
    name: name ?? deriveName(table.name, column ?? 'expr', 'idx'),
    table,
    key: column === undefined ? `(${expression}\n)` : quoteIdentifier(column),
    metric,
    ...readStored(flags),
    options: readIndexOptions(flags),
    tablespace,
    where: where === undefined ? undefined : `(${where}\n)`,
  }
}

/** Only those that were given. */
export function readIndexOptions({
  m,
  gamma,
  mBeta,
  efConstruction,
  backbone,
  dimensions,
}: IndexOptions): IndexOptions {
  const options = Object.entries({ m, gamma, mBeta, efConstruction, backbone, dimensions })
  return Object.fromEntries(options.filter(([, value]) => value !== undefined))
}

export function readBuildOptions(flags: BuildFlags, { progress, signal }: CommandContext) {
  return {
    concurrently: !flags.blocking,
    maintenanceWorkMem: flags.memory,
    parallelWorkers: flags.workers,
    signal,
    onNote: (note: string) => progress.note(`note: ${note}`),
    onProgress: (update: BuildProgress) => progress.update(buildState(update)),
  } satisfies BuildOptions & { concurrently: boolean }
}

export function buildState({ index, phase, done, total, unit }: BuildProgress): ProgressState {
  const detail = total > 0 ? `${formatCount(done)} of ${formatCount(total)} ${unit}` : undefined
  return { label: `${index}: ${phase.replace(/^building index: /, '')}`, done, total, detail }
}
