import type { Command } from 'commander'
import type { Kysely } from 'kysely'
import type pg from 'pg'
import { connect } from './connection.js'
import { ProgressBar } from './progress-bar.js'

/** The flags that `addCommand` gives every command. */
export interface CommonFlags {
  url?: string
  json?: boolean
  quiet?: boolean
}

export interface CommandContext {
  pool: pg.Pool
  /** Kysely on the same pool. */
  db: Kysely<unknown>
  /** Opens a pool on another server, which is cancelled and closed with the first. */
  connect(url: string): Kysely<unknown>
  progress: ProgressBar
  /** Aborts on SIGINT or SIGTERM, when the running statements are cancelled too. */
  signal: AbortSignal
}

export interface Report {
  /** What `--json` prints. */
  data: unknown
  /** What a person reads. */
  text: string
  /** Print the report, then exit with status 1. */
  failed?: boolean
}

interface Help {
  summary: string
  example: string
}

/** Adds a command with an example in its help, to hold subcommands. */
export function addGroup(parent: Command, name: string, { summary, example }: Help): Command {
  return parent
    .command(name)
    .description(summary)
    .addHelpText('after', `\nExample:\n${example.replace(/^/gm, '  ')}`)
}

/** Adds a subcommand with the common flags and an example in its help. */
export function addCommand(parent: Command, name: string, help: Help): Command {
  return addGroup(parent, name, help)
    .optionsGroup('Common options:')
    .option('--url <url>', 'connection URL (default: DATABASE_URL, then the PG* variables)')
    .option('--json', 'print the result as JSON')
    .option('--quiet', 'show no progress')
    .optionsGroup('Options:')
}

/** Runs a command's work on a lazily opened pool, prints its report and releases everything. */
export async function runCommand(
  flags: CommonFlags,
  work: (context: CommandContext) => Promise<Report>,
): Promise<void> {
  const { pool, db, ...first } = connect(flags.url)
  const connections = [first]
  const connectAnother = (url: string) => {
    const connection = connect(url)
    connections.push(connection)
    return connection.db
  }
  const progress = new ProgressBar(flags.quiet ? undefined : process.stderr)
  const interruption = new AbortController()
  let interrupted = false
  const interrupt = async () => {
    // A second signal does not wait for the clean-up.
    if (interrupted) process.exit(130)
    interrupted = true
    // In this order, so that the cancel cannot hit the clean-up that the abort sets off.
    await Promise.all(connections.map((connection) => connection.cancelStatements()))
    interruption.abort(new Interrupted())
  }
  process.on('SIGINT', interrupt).on('SIGTERM', interrupt)
  try {
    const report = await work({ pool, db, connect: connectAnother, progress, signal: interruption.signal })
    progress.finish()
    process.stdout.write(`${flags.json ? toJson(report.data) : report.text}\n`)
    if (report.failed) process.exitCode = 1
  } catch (error) {
    progress.finish()
    throw interrupted ? new Interrupted() : error
  } finally {
    await Promise.all(connections.map((connection) => connection.close()))
    process.off('SIGINT', interrupt).off('SIGTERM', interrupt)
  }
}

export class Interrupted extends Error {
  constructor() {
    super('interrupted')
  }
}

function toJson(data: unknown): string {
  return JSON.stringify(data, (_, value) => (typeof value === 'bigint' ? String(value) : value), 2)
}
