import type { Command } from 'commander'
import { type IndexSummary, requireAcornIndex, tableOf } from '../../schema/catalog/indexes.js'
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
import { formatName } from '../../sql/names.js'
import { counted } from '../../text/format.js'
import { addCommand, addGroup, type CommandContext, type CommonFlags, runCommand } from '../command.js'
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

export interface TableFlags extends CommonFlags, ResourceFlags {
  table: string
}

export function addShardIndexCommands(parent: Command): void {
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
export function shardBuildOptions(flags: BuildFlags, context: CommandContext): ShardBuildOptions {
  const working = new Set<number>()
  const options = readBuildOptions(flags, context)
  const said = new Set<string>()
  return {
    ...options,
    onNote(note) {
      if (!said.has(note)) options.onNote(note)
      said.add(note)
    },
    onProgress(position, update) {
      if (update.phase === 'done') working.delete(position)
      else working.add(position)
      const state = buildState(update)
      if (position === Math.min(...working))
        context.progress.update({ ...state, label: `shard ${position}, ${state.label}` })
    },
  }
}

export function describeBuilds(results: readonly SyncResult[]): string[] {
  const built = results.filter(({ outcome }) => outcome !== 'exists')
  const names = [...new Set(built.map(({ index }) => index))]
  return names.map(
    (name) => `Built ${name} on ${counted(built.filter(({ index }) => index === name).length, 'shard')}.`,
  )
}
