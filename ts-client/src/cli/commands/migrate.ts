import { type Command, Option } from 'commander'
import { readMigrationTexts, writeMigrationFile } from '../../migrate/folder.js'
import {
  type MigrationStep,
  type MigratorOptions,
  migrateDown,
  migrateUp,
  migrationStatus,
} from '../../migrate/migrator.js'
import { EMPTY_MIGRATION, indexMigration } from '../../migrate/template.js'
import { METRICS, type Metric } from '../../query/metric.js'
import { addCommand, addGroup, type CommandContext, type CommonFlags, runCommand } from '../command.js'
import { addResourceFlags, type ResourceFlags, readBuildOptions } from '../index-flags.js'
import { addStoredFlags, type StoredFlags } from '../stored-flags.js'
import { formatTable } from '../table.js'
import { addFromPgvectorCommand } from './from-pgvector.js'

interface FolderFlags extends CommonFlags {
  dir: string
}

interface MakeFlags extends FolderFlags, StoredFlags {
  table?: string
  column: string
  metric: Metric
  index?: string
}

interface MigrateFlags extends FolderFlags, ResourceFlags {
  migrationTable?: string
  migrationSchema?: string
  allowUnordered?: boolean
  to?: string
  all?: boolean
}

export function addMigrateCommands(program: Command): void {
  const group = addGroup(program, 'migrate', {
    summary: 'Write and run Kysely migrations that can build indexes concurrently.',
    example: 'acornctl migrate make index_items --table items --metric cosine\nacornctl migrate up',
  })
  const add = (name: string, summary: string, example: string) =>
    addCommand(group, name, { summary, example }).option('--dir <folder>', 'the folder of migrations', 'migrations')
  const addRunner = (name: string, summary: string, example: string) =>
    add(name, summary, example)
      .option('--migration-table <name>', 'the table that records migrations (default: kysely_migration)')
      .option('--migration-schema <name>', 'the schema of that table')
      .option('--allow-unordered', 'accept a pending migration that sorts before one that has run')

  const make = add(
    'make',
    'Write a migration file: an empty one, or with --table one that builds an index.',
    'acornctl migrate make index_items --table items --metric cosine --include category,price',
  )
    .argument('<name>', 'a few words for the file name')
    .option('--table <name>', 'the table to index')
    .option('--column <name>', 'its vector column', 'embedding')
    .addOption(new Option('--metric <name>', 'the distance').choices(METRICS).default('l2'))
    .option('--index <name>', 'the name of the index (default: TABLE_COLUMN_idx, unless a migration has it)')
  addStoredFlags(make).action((name: string, { table, ...flags }: MakeFlags) =>
    runCommand(flags, async () => {
      if (table === undefined) refuseIndexFlags(make)
      const source =
        table === undefined
          ? EMPTY_MIGRATION
          : indexMigration({ ...flags, table, name: flags.index }, await readMigrationTexts(flags.dir))
      const path = await writeMigrationFile(flags.dir, name, source)
      return { data: { path }, text: `Wrote ${path}.` }
    }),
  )

  addResourceFlags(addRunner('up', 'Run the pending migrations.', 'acornctl migrate up --memory 2GB'))
    .option('--to <name>', 'stop after this migration')
    .action((flags: MigrateFlags) =>
      runCommand(flags, async (context) => report(await migrateUp(context.db, migratorOptions(flags, context)))),
    )

  addResourceFlags(addRunner('down', 'Undo the latest migration.', 'acornctl migrate down'))
    .option('--to <name>', 'undo all that came after this migration')
    .addOption(new Option('--all', 'undo every migration').conflicts('to'))
    .action((flags: MigrateFlags) =>
      runCommand(flags, async (context) => report(await migrateDown(context.db, migratorOptions(flags, context)))),
    )

  addRunner('status', 'List the migrations, and when each ran.', 'acornctl migrate status').action(
    (flags: MigrateFlags) =>
      runCommand(flags, async (context) => {
        const migrations = await migrationStatus(context.db, migratorOptions(flags, context))
        const rows = migrations.map(({ name, executedAt }) => [name, executedAt?.toISOString() ?? 'pending'])
        const data = migrations.map(({ name, executedAt = null }) => ({ name, executedAt }))
        return { data, text: rows.length === 0 ? 'There is no migration.' : formatTable(['migration', 'ran'], rows) }
      }),
  )

  addFromPgvectorCommand(group)
}

/** They would be dropped in silence, and the empty migration would then report success. */
function refuseIndexFlags(make: Command): void {
  const indexFlags = ['column', 'metric', 'index', 'partitionBy', 'filterBy', 'include']
  const given = make.options.find((option) => {
    const name = option.attributeName()
    return indexFlags.includes(name) && make.getOptionValueSource(name) === 'cli'
  })
  if (given) make.error(`error: option '${given.long}' needs --table`)
}

function migratorOptions(
  flags: MigrateFlags,
  context: CommandContext,
): MigratorOptions & Pick<MigrateFlags, 'to' | 'all'> {
  const { progress } = context
  return {
    ...readBuildOptions(flags, context),
    migrations: flags.dir,
    migrationTableName: flags.migrationTable,
    migrationLockTableName: flags.migrationTable && `${flags.migrationTable}_lock`,
    migrationTableSchema: flags.migrationSchema,
    allowUnorderedMigrations: flags.allowUnordered,
    to: flags.to,
    all: flags.all,
    onMigration: ({ name, direction }) => progress.note(`${direction === 'up' ? 'Running' : 'Undoing'} ${name}`),
    onWait: () => progress.update({ label: 'waiting for another deploy' }),
  }
}

function report(steps: MigrationStep[]) {
  const lines = steps.map(({ name, direction }) => `${direction === 'up' ? 'Ran' : 'Undid'} ${name}.`)
  return { data: steps, text: lines.join('\n') || 'Nothing to do.' }
}
