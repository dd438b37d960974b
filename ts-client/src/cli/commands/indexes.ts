import type { Command } from 'commander'
import { timed } from '../../inspect/recall.js'
import { keyType } from '../../schema/catalog/columns.js'
import { type IndexSummary, requireAcornIndex } from '../../schema/catalog/indexes.js'
import { requireRelation } from '../../schema/catalog/relations.js'
import { createIndex } from '../../schema/create.js'
import { dropAcornIndex } from '../../schema/drop-builder.js'
import { checkAcornIndex, listAcornIndexes } from '../../schema/examine.js'
import { createAcornExtension } from '../../schema/extension.js'
import { maintainAcornIndex, rebuildAcornIndex } from '../../schema/maintain.js'
import { formatName } from '../../sql/names.js'
import { formatBytes, formatCount, formatDuration } from '../../text/format.js'
import { addCommand, addGroup, type CommonFlags, runCommand } from '../command.js'
import {
  addBuildFlags,
  addDefinitionFlags,
  type BuildFlags,
  type DefinitionFlags,
  readBuildOptions,
  readDefinition,
  readIndexOptions,
} from '../index-flags.js'
import { formatTable } from '../table.js'

export function addIndexCommands(program: Command): void {
  const group = addGroup(program, 'index', {
    summary: 'Create, list, rebuild, maintain, drop and check acorn indexes.',
    example: 'acornctl index create --table items --metric cosine --include category,price',
  })

  addDefinitionFlags(
    addCommand(group, 'create', {
      summary: 'Build an index without blocking writes. Creates the extension if it is missing.',
      example: 'acornctl index create --table items --metric cosine --include category,price',
    }),
  ).action(create)

  addCommand(group, 'list', { summary: 'List the acorn indexes.', example: 'acornctl index list --table items' })
    .option('--table <name>', 'only those of this table')
    .action((flags: CommonFlags & { table?: string }) =>
      runCommand(flags, async ({ db }) => {
        const indexes = await listAcornIndexes(db, flags)
        return { data: indexes, text: indexes.length === 0 ? 'There is no acorn index.' : formatIndexes(indexes) }
      }),
    )

  addBuildFlags(
    addCommand(group, 'rebuild', {
      summary: 'Build an index afresh without blocking writes, with other options if given.',
      example: 'acornctl index rebuild items_embedding_idx --gamma 16',
    }).argument('<name>', 'the index'),
  ).action((name: string, flags: CommonFlags & BuildFlags) =>
    runCommand(flags, async (context) => {
      const options = { ...readBuildOptions(flags, context), with: readIndexOptions(flags) }
      const { milliseconds } = await timed(() => rebuildAcornIndex(context.db, name, options))
      return builtReport('rebuilt', await requireAcornIndex(context.db, name), milliseconds)
    }),
  )

  addCommand(group, 'maintain', {
    summary: 'Do the work that inserts have deferred, as a vacuum would.',
    example: 'acornctl index maintain items_embedding_idx',
  })
    .argument('<name>', 'the index')
    .action((name: string, flags: CommonFlags) =>
      runCommand(flags, async ({ db }) => {
        const { milliseconds } = await timed(() => maintainAcornIndex(db, name))
        return { data: { index: name, milliseconds }, text: `Maintained ${name} in ${formatDuration(milliseconds)}.` }
      }),
    )

  addCommand(group, 'drop', {
    summary: 'Drop an acorn index without blocking reads or writes.',
    example: 'acornctl index drop items_embedding_idx',
  })
    .argument('<name>', 'the index')
    .option('--if-exists', 'succeed when there is no such index')
    .action((name: string, flags: CommonFlags & { ifExists?: boolean }) =>
      runCommand(flags, async ({ db }) => {
        const drop = dropAcornIndex(db, name).concurrently()
        const { dropped } = await (flags.ifExists ? drop.ifExists() : drop).execute()
        return { data: { index: name, dropped }, text: dropped ? `Dropped ${name}.` : `There is no index ${name}.` }
      }),
    )

  addCommand(group, 'check', {
    summary: 'Verify the pages of one index, or of all.',
    example: 'acornctl index check items_embedding_idx --heap-all-indexed',
  })
    .argument('[name]', 'the index (default: every acorn index)')
    .option('--heap-all-indexed', 'also look for every row of the table in the index')
    .action(check)
}

function create(name: string | undefined, flags: CommonFlags & DefinitionFlags): Promise<void> {
  return runCommand(flags, async (context) => {
    const { db, progress } = context
    const definition = await readDefinition(db, name, flags)
    const table = await requireRelation(db, definition.table)
    const pgvector = ['vector', 'halfvec'].includes((await keyType(db, table, definition.key)).name)
    for (const created of await createAcornExtension(db, { pgvector })) progress.note(`Created extension ${created}.`)
    const options = { ...readBuildOptions(flags, context), ifNotExists: flags.ifNotExists }
    const { result, milliseconds } = await timed(() => createIndex(db, definition, options))
    const index = await requireAcornIndex(db, { schema: table.schema, name: definition.name })
    return builtReport(result.outcome, index, milliseconds)
  })
}

function check(name: string | undefined, flags: CommonFlags & { heapAllIndexed?: boolean }): Promise<void> {
  return runCommand(flags, async ({ db, progress, signal }) => {
    const indexes = name === undefined ? await listAcornIndexes(db) : [await requireAcornIndex(db, name)]
    const results: { index: string; problem: string | null }[] = []
    for (const index of indexes.map(formatName)) {
      progress.update({ label: `checking ${index}` })
      const problem = await checkAcornIndex(db, index, flags).then(
        () => null,
        (error: Error & { detail?: string }) => [error.message, error.detail].filter(Boolean).join(': '),
      )
      signal.throwIfAborted()
      results.push({ index, problem })
    }
    const lines = results.map(({ index, problem }) => `${index}: ${problem ?? 'ok'}`)
    const failed = results.some(({ problem }) => problem !== null)
    return { data: results, text: lines.join('\n') || 'There is no acorn index.', failed }
  })
}

function builtReport(outcome: 'created' | 'rebuilt' | 'exists', index: IndexSummary, milliseconds: number) {
  const built = `${index.name} on ${index.table} (${formatBytes(index.bytes)}) in ${formatDuration(milliseconds)}.`
  const text = { created: `Created ${built}`, rebuilt: `Rebuilt ${built}`, exists: `${index.name} exists already.` }
  return { data: { outcome, milliseconds, index }, text: text[outcome] }
}

function formatIndexes(indexes: readonly IndexSummary[]): string {
  return formatTable(
    ['index', 'table', 'key', 'metric', 'partition by', 'filter by', 'options', 'where', 'size', 'scans', 'state'],
    indexes.map((index) => [
      formatName(index),
      index.table,
      index.key,
      index.metric,
      index.partitionBy,
      [...index.filterBy, ...index.include].join(', '),
      Object.entries(index.options)
        .map((option) => option.join('='))
        .join(' '),
      index.predicate,
      formatBytes(index.bytes),
      formatCount(index.scans),
      index.valid ? 'valid' : 'INVALID',
    ]),
  )
}
