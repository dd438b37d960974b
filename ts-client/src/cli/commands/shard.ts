import type { Command } from 'commander'
import { AcornError } from '../../error.js'
import { shardTable } from '../../shard/create.js'
import { syncShardIndexes } from '../../shard/indexes.js'
import { openShardedTable } from '../../shard/shards.js'
import { type ShardStatus, shardStatus } from '../../shard/status.js'
import { formatName, quoteName } from '../../sql/names.js'
import { counted, formatBytes, formatCount } from '../../text/format.js'
import { shellCommand } from '../../text/shell.js'
import { addCommand, addGroup, runCommand } from '../command.js'
import { repeated } from '../flags.js'
import { addResourceFlags } from '../index-flags.js'
import { readLines } from '../input.js'
import { formatTable } from '../table.js'
import { addShardIndexCommands, describeBuilds, shardBuildOptions, type TableFlags } from './shard-index.js'

interface CreateFlags extends TableFlags {
  key?: string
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
    .option(
      '--key <column>',
      "the column whose hash picks a row's shard (default: the index's column before the vector)",
    )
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
    const { rows, original, key } = sharded
    const table = formatName(sharded.table)
    const indexes = await syncShardIndexes(db, sharded, shardBuildOptions(flags, context)).catch((cause: Error) => {
      const hint = `The rows are sharded. Finish with: ${shellCommand('acornctl shard index sync --table', table)}`
      throw new AcornError(cause.message, { cause, hint })
    })
    const lines = [
      `Spread ${counted(rows, 'row')} of ${table} over ${counted(urls.length, 'shard')}.`,
      `A search that fixes ${key} asks one of them.`,
      ...describeBuilds(indexes),
      ...(original === null ? [] : [`The unsharded table is kept as ${original}: drop it when you no longer need it.`]),
    ]
    return { data: { table, key, shards: urls.length, rows, original, indexes }, text: lines.join('\n') }
  })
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
