import { stat } from 'node:fs/promises'
import { counted } from '../text/format.js'
import { LoadError, type Note } from './errors.js'
import { InputFile } from './file/input-file.js'
import type { InputPath } from './file/paths.js'
import { openSource } from './open-source.js'
import type { LoadFileOptions } from './options.js'
import { type Batch, KeyedColumns, type Source, type SourceColumn } from './source.js'

type Input = InputPath & { size: number }

/** Files can share a table's columns only if the same text means the same in each. */
const kindOf = ({ strings, pointMayGroup = false, columns }: Source) =>
  `${strings} ${pointMayGroup} ${columns.some(({ role }) => role === 'row-number')}`

/** Several files as one source, with columns matched by name. One file is open at a time. */
export class FileSet {
  /** The bytes of all the files. */
  size = 0
  #finished = 0
  #current: InputFile | undefined
  readonly #keys = new KeyedColumns()
  /** The first file of which each note was made. */
  readonly #noted = new Map<string, string>()

  constructor(
    private readonly options: LoadFileOptions,
    private readonly note: Note,
  ) {}

  get position(): number {
    return this.#finished + (this.#current?.position ?? 0)
  }

  /** Looks into every file, so that one that does not belong is refused before any row is sent. */
  async open(listed: readonly InputPath[]): Promise<Source> {
    const inputs: Input[] = []
    const namesByFile: Set<string>[] = []
    let first: Source | undefined
    for (const input of listed) {
      const stats = await stat(input.path).catch(() => undefined)
      if (stats && !stats.isFile()) throw new LoadError(`${input.path} can be read only once; load it by itself`)
      if (stats?.size === 0) {
        this.note(`skipped ${input.path}, which is empty`)
        continue
      }
      const file = await InputFile.open(input.path, this.options.signal)
      try {
        const source = await this.#sourceOf(file, input.path)
        first ??= source
        if (kindOf(source) !== kindOf(first)) {
          throw new LoadError(
            `its format or delimiter is not that of ${inputs[0]?.path}; load them one after the other`,
          )
        }
        this.#addColumns(source.columns)
        namesByFile.push(new Set([...source.columns.map(({ name }) => name), ...input.partition.keys()]))
      } catch (error) {
        throw named(error, input)
      } finally {
        await file.close()
      }
      this.size += stats?.size ?? 0
      inputs.push({ ...input, size: stats?.size ?? 0 })
    }
    if (!first) throw new LoadError('the files are empty')
    this.#addPartitionColumns(inputs)
    this.note(`read ${counted(inputs.length, 'file')}, from ${inputs[0]?.path} to ${inputs.at(-1)?.path}`)
    // Any JSON record may lack a key.
    for (const { name } of first.strings === 'json' ? [] : this.#keys.columns) {
      const lacking = inputs.find((_, at) => !namesByFile[at]?.has(name))
      if (lacking) this.note(`column "${name}" is NULL for files that lack it, such as ${lacking.path}`)
    }
    return { ...first, columns: this.#keys.columns, severalFiles: true, read: () => this.#read(inputs) }
  }

  /** Where files declare different types for a column, its values decide. */
  #addColumns(columns: readonly SourceColumn[]): void {
    for (const [at, { name, type, role }] of columns.entries()) {
      if (columns.findIndex((other) => other.name === name) < at) throw new LoadError(`two columns are named "${name}"`)
      const known = this.#keys.columns.length
      const position = this.#keys.positionOf(name, role)
      const column = this.#keys.columns[position] as SourceColumn
      if (position === known) column.type = type
      else if (column.type !== type && column.type !== undefined) {
        this.note(`column "${name}" has several types in the files; chose one that holds all its values`)
        column.type = undefined
      }
    }
  }

  #addPartitionColumns(inputs: readonly InputPath[]): void {
    for (const name of new Set(inputs.flatMap(({ partition }) => [...partition.keys()]))) {
      if (this.#keys.columns.some((column) => column.name === name)) continue
      const whole = inputs.every(({ partition }) => /^(?:0|-?[1-9]\d{0,8})$/.test(partition.get(name) ?? '0'))
      this.#addColumns([{ name, type: whole ? 'integer' : 'text' }])
      this.note(`column "${name}" comes from the names of the folders`)
    }
  }

  #sourceOf(file: InputFile, path: string): Promise<Source> {
    const note = (text: string) => {
      if (!this.#noted.has(text)) this.#noted.set(text, path)
      this.note(`${this.#noted.get(text)}: ${text}`)
    }
    return openSource(file, path, this.options, note)
  }

  async *#read(inputs: readonly Input[]): AsyncGenerator<Batch, void> {
    this.#finished = 0
    for (const input of inputs) {
      const file = await InputFile.open(input.path, this.options.signal)
      try {
        const source = await this.#sourceOf(file, input.path)
        this.#current = file
        for await (const batch of source.read()) yield this.#aligned(batch, source, input)
      } catch (error) {
        throw named(error, input)
      } finally {
        await file.close()
      }
      this.#finished += input.size
      this.#current = undefined
    }
  }

  #aligned({ rows, places }: Batch, { columns, unit }: Source, { path, partition }: InputPath): Batch {
    const positions = columns.map(({ name, role }) => this.#keys.positionOf(name, role))
    const blank: unknown[] = []
    for (const [name, value] of partition) blank[this.#keys.positionOf(name)] = value
    const align = (row: unknown[]) => {
      const aligned = blank.slice()
      for (const [at, position] of positions.entries()) if (row[at] !== undefined) aligned[position] = row[at]
      return aligned
    }
    return { rows: rows.map(align), places, origin: { unit, file: path } }
  }
}

const named = (error: unknown, { path }: InputPath) => (error instanceof LoadError ? error.inFile(path) : error)
