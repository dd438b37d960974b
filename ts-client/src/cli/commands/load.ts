import { type Command, InvalidArgumentError, Option } from 'commander'
import { LoadError } from '../../load/errors.js'
import { loadFile } from '../../load/load-file.js'
import {
  DATE_ORDERS,
  DECIMAL_MARKS,
  FILE_FORMATS,
  JSON_LAYOUTS,
  type LoadFileOptions,
  type LoadResult,
  VECTOR_ENCODINGS,
  VECTOR_TYPES,
} from '../../load/options.js'
import { counted, formatDuration } from '../../text/format.js'
import { addCommand, type CommonFlags, runCommand } from '../command.js'
import { integer, nameList, repeated } from '../flags.js'
import { formatTable } from '../table.js'

type LoadFlags = CommonFlags &
  Omit<LoadFileOptions, 'header' | 'types' | 'nulls'> & {
    header?: number | false
    columns?: string[]
    type?: Record<string, string>
    null?: string[]
  }

const EXAMPLE = `acornctl load items.csv --table items --primary-key id
acornctl load base.fvecs.gz --table sift --vector-type halfvec
acornctl load 'shards/*.parquet' --table docs
acornctl load batch.jsonl --table docs --vector-column 'response.body.data[0].embedding'
zstdcat docs.jsonl.zst | acornctl load - --table docs --rename text=body`

/** Collects a repeated `name=value`. */
function pairs(text: string, earlier: Record<string, string> = {}): Record<string, string> {
  const [, name, value] = /^(.+)=([^=]+)$/s.exec(text) ?? []
  if (name === undefined || value === undefined) throw new InvalidArgumentError('Expected a column, "=" and a value.')
  return { ...earlier, [name]: value }
}

const delimiter = (text: string) => (text === 'tab' || text === '\\t' ? '\t' : text === 'space' ? ' ' : text)

function describe({ table, created, rows, columns, notes, seconds }: LoadResult, dryRun = false): string {
  const target = `${counted(rows, 'row')} into ${created ? 'the new table ' : ''}${table}`
  return [
    dryRun ? `Would load ${target}. Nothing was changed.` : `Loaded ${target} in ${formatDuration(seconds * 1000)}.`,
    formatTable(
      ['column', 'type'],
      columns.map(({ name, type }) => [name, type]),
    ),
    notes.map((note) => `note: ${note.replace(/\p{Cc}/gu, ' ')}`).join('\n'),
  ]
    .filter(Boolean)
    .join('\n\n')
}

export function addLoadCommand(program: Command): void {
  addCommand(program, 'load', { summary: 'stream files into a new or existing table', example: EXAMPLE })
    .argument(
      '<files...>',
      'files, folders or globs of CSV, TSV, JSON Lines, JSON, Parquet, Arrow, word2vec text, .npy, .fvecs, .bvecs or .fbin, gzipped or not; - for standard input',
    )
    .requiredOption('--table <name>', 'the table to fill; it is created if it does not exist')
    .option('--truncate', 'empty the table first, in the same transaction')
    .option('--dry-run', 'check everything, then roll back')
    .option('--rename <from=to>', 'load a column under another name (repeatable)', pairs)
    .option('--ignore <columns>', 'columns to leave out', nameList)
    .option('--ragged <columns>', 'columns of numbers that are plain lists, not vectors', nameList)
    .option('--no-analyze', 'do not run ANALYZE afterwards')
    .optionsGroup('For a new table:')
    .option('--primary-key <column>', 'the primary key')
    .option('--type <column=type>', 'the SQL type of a column (repeatable; default: inferred)', pairs)
    .addOption(new Option('--vector-type <type>', 'the type of vector columns (default: real[])').choices(VECTOR_TYPES))
    .optionsGroup('Reading the file (default: detected):')
    .addOption(new Option('--format <format>', 'the format').choices(FILE_FORMATS))
    .option('--encoding <name>', 'the encoding, such as windows-1251 or shift_jis')
    .addOption(new Option('--decimal <mark>', 'the decimal mark').choices(DECIMAL_MARKS))
    .addOption(new Option('--date-order <order>', 'how to read 01/02/2024').choices(DATE_ORDERS))
    .option('--vector-column <name>', 'the column or nested path that holds the vectors, or a name for bare ones')
    .option('--vector-from <first:last>', 'columns that together make one vector, by name or position')
    .addOption(
      new Option(
        '--vector-encoding <type>',
        'the numbers in vectors given as bytes or base64 (default: float32)',
      ).choices(VECTOR_ENCODINGS),
    )
    .addOption(
      new Option(
        '--json-layout <layout>',
        'JSON: the top-level object is one record, or has a record or a column under each key',
      ).choices(JSON_LAYOUTS),
    )
    .option('--records-key <key>', 'JSON: the key of the top-level object that holds the records')
    .option('--delimiter <character>', 'CSV: what stands between cells, or "tab" or "space"', delimiter)
    .option('--header <line>', 'CSV: the line that holds the header', integer(1))
    .option('--no-header', "CSV: there is no header; cells fill the table's columns in order")
    .addOption(
      new Option('--columns <names>', 'CSV: there is no header; these are the names')
        .argParser(nameList)
        .conflicts('header'),
    )
    .option('--null <text>', 'CSV: a cell that means NULL, in text columns too (repeatable)', repeated)
    .option('--quotes', 'CSV: " quotes cells')
    .option('--no-quotes', 'CSV: " is an ordinary character')
    .option('--escapes', "CSV: backslashes are the escapes of COPY's text format")
    .option('--no-escapes', 'CSV: a backslash is an ordinary character')
    .option('--verbatim', 'keep spaces, backslashes, accents, header names and totals rows as they are written')
    .action((files: string[], flags: LoadFlags) =>
      runCommand(flags, async ({ pool, progress, signal }) => {
        if (files.length > 1 && files.includes('-'))
          throw new LoadError('standard input cannot be one of several files')
        const result = await loadFile(pool, files[0] === '-' ? process.stdin : files, {
          ...flags,
          header: flags.columns ?? flags.header,
          types: flags.type,
          nulls: flags.null,
          signal,
          onProgress: ({ phase, rows, bytes, totalBytes }) =>
            progress.update({ label: phase, done: bytes, total: totalBytes, detail: counted(rows, 'row') }),
        })
        return { data: result, text: describe(result, flags.dryRun) }
      }),
    )
}
