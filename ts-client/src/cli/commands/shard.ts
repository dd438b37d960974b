import type { Command } from 'commander'
import { AcornError } from '../../error.js'
import { type IndexSummary, requireAcornIndex, tableOf } from '../../schema/catalog.js'
import { shardTable } from '../../shard/create.js'
import {
  checkShardIndex,
  createShardIndex,
  dropShardIndex,
  rebuildShardIndex,
  type ShardBuildOptions,
  type SyncResult,
  syncShardIndexes,
} from '../../shard/indexes.js'
import { openShardedTable, type ShardedTable } from '../../shard/shards.js'
import { type ShardStatus, shardStatus } from '../../shard/status.js'
import { formatName, quoteName } from '../../sql/names.js'
import { counted, formatBytes, formatCount } from '../../text/format.js'
import { shellCommand } from '../../text/shell.js'
import { addCommand, addGroup, type CommandContext, type CommonFlags, runCommand } from '../command.js'
import { repeated } from '../flags.js'
import {
  addBuildFlags,
  addDefinitionFlags,
  addResourceFlags,
  type BuildFlags,
  buildState,
  type DefinitionFlags,
  type ResourceFlags,
  readBuildOptions,
  readDefinition,
  readIndexOptions,
} from '../index-flags.js'
import { readLines } from '../input.js'
import { formatTable } from '../table.js'

interface TableFlags extends CommonFlags, ResourceFlags {
  table: string
}

interface CreateFlags extends TableFlags {
  key: string
  urls?: string
  role?: string[]
}

export function addShardCommands(program: Command): void {
  const example = 'acornctl shard create --table items --key id postgres://app@db1/shop postgres://app@db2/shop'
  const group = addGroup(program, 'shard', {
    summary: 'Spread a table over several servers with postgres_fdw.',
    example,
  })

  addResourceFlags(
    addCommand(group, 'create', {
      summary: "Move a table's rows and indexes to the shards, by the hash of a key.",
      example,
    }),
  )
    .argument('[url...]', 'the database of each shard')
    .requiredOption('--table <name>', 'the table on the coordinator')
    .requiredOption('--key <column>', "the column whose hash picks a row's shard")
    .option('--urls <file>', 'read the URLs from a file, one a line, or - for standard input')
    .option('--role <name>', 'let this role search the shards too; may be repeated', repeated)
    .action(create)

  addCommand(group, 'status', {
    summary: 'Show each shard with its rows and indexes. Exits with status 1 if one is down or lacks an index.',
    example: 'acornctl shard status --table items',
  })
    .requiredOption('--table <name>', 'the sharded table')
    .action((flags: TableFlags) =>
      runCommand(flags, async ({ db, connect }) => {
        const shards = await shardStatus(db, await openShardedTable(db, flags.table, connect))
        const failed = shards.some(({ indexes }) => !indexes?.every(({ state }) => state === 'valid'))
        const advice = shards.some(({ staleStatistics }) => staleStatistics)
          ? `\n\nThe coordinator's statistics are stale. Run there: ANALYZE ${quoteName(flags.table)};`
          : ''
        return { data: shards, text: formatStatus(shards) + advice, failed }
      }),
    )

  addShardIndexCommands(group)
}

function create(given: string[], flags: CreateFlags): Promise<void> {
  return runCommand(flags, async (context) => {
    const { db, connect, progress, signal } = context
    const urls = [...given, ...(flags.urls === undefined ? [] : await readLines(flags.urls)).map(({ text }) => text)]
    if (urls.length === 0) throw new AcornError('no shard is named', { hint: 'List their URLs, or give --urls FILE.' })
    const onStep = (label: string) => progress.update({ label })
    const sharded = await shardTable(db, { ...flags, urls, roles: flags.role, signal, onStep }, connect)
    const { rows, original } = sharded
    const table = formatName(sharded.table)
    const indexes = await syncShardIndexes(db, sharded, shardBuildOptions(flags, context)).catch((cause: Error) => {
      const hint = `The rows are sharded. Finish with: ${shellCommand('acornctl shard index sync --table', table)}`
      throw new AcornError(cause.message, { cause, hint })
    })
    const lines = [
      `Spread ${counted(rows, 'row')} of ${table} over ${counted(urls.length, 'shard')}.`,
      ...describeBuilds(indexes),
      ...(original === null ? [] : [`The unsharded table is kept as ${original}: drop it when you no longer need it.`]),
    ]
    return { data: { table, shards: urls.length, rows, original, indexes }, text: lines.join('\n') }
  })
}

function addShardIndexCommands(parent: Command): void {
  const example = 'acornctl shard index create --table items --metric cosine --include category'
  const group = addGroup(parent, 'index', { summary: 'Manage an acorn index on every shard at once.', example })
  const addForIndex = (name: string, summary: string) =>
    addCommand(group, name, { summary, example: `acornctl shard index ${name} items_embedding_idx` }).argument(
      '<name>',
      'the index',
    )
  const built = (results: SyncResult[]) => ({
    data: results,
    text: describeBuilds(results).join('\n') || 'Nothing to build.',
  })

  addDefinitionFlags(addCommand(group, 'create', { summary: 'Build an index on every shard.', example })).action(
    (name: string | undefined, flags: CommonFlags & DefinitionFlags) =>
      runCommand(flags, async (context) => {
        const { db, connect } = context
        const sharded = await openShardedTable(db, flags.table, connect)
        const options = { ...shardBuildOptions(flags, context), ifNotExists: flags.ifNotExists }
        return built(await createShardIndex(db, sharded, await readDefinition(db, name, flags), options))
      }),
  )

  addResourceFlags(
    addCommand(group, 'sync', {
      summary: 'Build each index where it is missing or invalid.',
      example: 'acornctl shard index sync --table items',
    }),
  )
    .requiredOption('--table <name>', 'the sharded table')
    .action((flags: TableFlags) =>
      runCommand(flags, async (context) => {
        const sharded = await openShardedTable(context.db, flags.table, context.connect)
        return built(await syncShardIndexes(context.db, sharded, shardBuildOptions(flags, context)))
      }),
    )

  addBuildFlags(addForIndex('rebuild', 'Build an index afresh on every shard, with other options if given.')).action(
    (name: string, flags: CommonFlags & BuildFlags) =>
      onIndex(name, flags, 'Rebuilt', (context, sharded, index) => {
        const options = { ...shardBuildOptions(flags, context), with: readIndexOptions(flags) }
        return rebuildShardIndex(context.db, sharded, index, options)
      }),
  )

  addForIndex('drop', 'Drop an index on every shard.').action((name: string, flags: CommonFlags) =>
    onIndex(name, flags, 'Dropped', ({ db }, sharded, index) => dropShardIndex(db, sharded, index)),
  )

  addForIndex('check', 'Verify an index on every shard.')
    .option('--heap-all-indexed', 'also look for every row of the table in the index')
    .action((name: string, flags: CommonFlags & { heapAllIndexed?: boolean }) =>
      onIndex(name, flags, 'Checked', (_, sharded, index) =>
        checkShardIndex(sharded, index, flags.heapAllIndexed ?? false),
      ),
    )
}

type IndexWork = (context: CommandContext, sharded: ShardedTable, index: IndexSummary) => Promise<void>

function onIndex(name: string, flags: CommonFlags, done: string, work: IndexWork): Promise<void> {
  return runCommand(flags, async (context) => {
    const index = await requireAcornIndex(context.db, name)
    const sharded = await openShardedTable(context.db, formatName(tableOf(index)), context.connect)
    await work(context, sharded, index)
    const shards = sharded.shards.length
    return { data: { index: formatName(index), shards }, text: `${done} ${index.name} on ${counted(shards, 'shard')}.` }
  })
}

/** The shards build at once; the bar follows the first that is still at work. */
function shardBuildOptions(flags: BuildFlags, context: CommandContext): ShardBuildOptions {
  const working = new Set<number>()
  return {
    ...readBuildOptions(flags, context),
    onProgress(position, update) {
      if (update.phase === 'done') working.delete(position)
      else working.add(position)
      const state = buildState(update)
      if (position === Math.min(...working))
        context.progress.update({ ...state, label: `shard ${position}, ${state.label}` })
    },
  }
}

function describeBuilds(results: readonly SyncResult[]): string[] {
  const built = results.filter(({ outcome }) => outcome !== 'exists')
  const names = [...new Set(built.map(({ index }) => index))]
  return names.map(
    (name) => `Built ${name} on ${counted(built.filter(({ index }) => index === name).length, 'shard')}.`,
  )
}

function formatStatus(shards: readonly ShardStatus[]): string {
  return formatTable(
    ['shard', 'address', 'acorn', 'rows', 'table', 'indexes'],
    shards.map(({ shard, address, error, version, estimatedRows = 0, tableBytes = 0, indexes }) => {
      if (!indexes) return [shard, address, '', '', '', `DOWN: ${error}`]
      const states = indexes.map(
        ({ name, state, bytes }) => `${name} (${state === 'valid' ? formatBytes(bytes) : state.toUpperCase()})`,
      )
      return [shard, address, version, formatCount(estimatedRows), formatBytes(tableBytes), states.join(', ')]
    }),
  )
}
