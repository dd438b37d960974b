import { BadValue, excerpt, LoadError, type Note, type Place } from '../errors.js'
import type { LoadFileOptions } from '../options.js'
import { type Batch, bareVectorColumns, KeyedColumns, type Source } from '../source.js'
import { accentComposer, type TextFile } from '../text/text-file.js'
import { Finder, type TextWindow } from '../text/text-window.js'
import { columnsSource } from './columns.js'
import { JsonScanner, OUT_OF_TEXT } from './scanner.js'
import { detectShape, type JsonShape } from './shape.js'

/** What the reader stands in. `wrapper` and `rest` are the top-level object before and after the records. */
type State = JsonShape['container'] | 'start' | 'wrapper' | 'rest' | 'end' | 'done'

/** Reads a file step by step. A step changes nothing until it has all the text that it needs. */
class JsonReader {
  #state: State = 'start'
  #count = 0

  constructor(
    private readonly window: TextWindow,
    private readonly shape: JsonShape,
    private readonly keys: KeyedColumns,
    private readonly unit: Place['unit'],
    private readonly vectorColumn: string | undefined,
    private readonly note: Note,
  ) {}

  /** The records that the window holds in full. */
  batch(): Batch {
    const { window } = this
    const { text } = window
    const scanner = new JsonScanner(text, window.at, window.ended)
    const breaks = new Finder(text, text.includes('\n') ? '\n' : '\r')
    const advance = () => {
      for (let at = breaks.next(window.at); at < scanner.at; at = breaks.next(at + 1)) window.line++
      window.at = scanner.at
    }
    const place = () => (this.unit === 'line' ? window.line : this.#count + 1)
    const batch: Batch = { rows: [], places: [] }
    try {
      while (this.#state !== 'done') {
        scanner.peek()
        advance()
        const row = this.#step(scanner)
        if (row) {
          batch.rows.push(row)
          batch.places.push(place())
          this.#count++
        }
        advance()
      }
    } catch (error) {
      if (error instanceof BadValue) throw new LoadError(error.message, { place: { unit: this.unit, number: place() } })
      if (error !== OUT_OF_TEXT) throw error
    }
    return batch
  }

  #step(scanner: JsonScanner): unknown[] | undefined {
    const state = this.#state
    if (state === 'sequence' && scanner.peek() !== '') {
      const row = this.#record(scanner, [])
      scanner.take(',')
      return row
    }
    if (state === 'array' || state === 'object') {
      const closer = state === 'array' ? ']' : '}'
      if (scanner.take(closer)) {
        this.#state = this.shape.key === undefined ? 'end' : 'rest'
        return undefined
      }
      const row: unknown[] = []
      if (state === 'object') row[this.keys.positionOf('key')] = scanner.key()
      this.#record(scanner, row, state === 'object')
      scanner.endItem(closer)
      return row
    }
    this.#state = this.#passFrame(scanner)
    return undefined
  }

  /** Moves over what surrounds the records, and returns the state that follows. */
  #passFrame(scanner: JsonScanner): State {
    const { key, container } = this.shape
    const enter = (): State => {
      if (scanner.take('[')) return 'array'
      if (scanner.take('{')) return 'object'
      throw scanner.unexpected('an array of records')
    }
    if (this.#state === 'start') {
      if (key === undefined) return container === 'sequence' ? container : enter()
      if (scanner.take('{')) return 'wrapper'
      throw scanner.unexpected(`an object with the key ${excerpt(key)}`)
    }
    if (this.#state === 'wrapper' || this.#state === 'rest') {
      scanner.take(',')
      if (scanner.take('}')) {
        if (this.#state === 'rest') return 'end'
        throw new LoadError(`the top-level object has no key ${excerpt(key ?? '')}`)
      }
      const found = scanner.key()
      if (found === key) return enter()
      scanner.value()
      this.note(`left out ${excerpt(found)}, which stands beside the records`)
      return this.#state
    }
    if (scanner.peek() === '') return 'done'
    // Files that were joined, or a batch on each line.
    if (key === undefined && container === 'array' && scanner.take('[')) return 'array'
    throw scanner.unexpected('the end of the file')
  }

  #record(scanner: JsonScanner, row: unknown[], keyed = false): unknown[] {
    const bare = this.keys.columns.some(({ role }) => role === 'vector')
    if (scanner.peek() === '[' && (bare || this.#count === 0)) {
      const positions = bareVectorColumns(this.vectorColumn)
        .slice(keyed ? 1 : 0)
        .map(({ name, role }) => this.keys.positionOf(name, role))
      row[positions.at(-1) as number] = scanner.value()
      return row
    }
    if (bare || !scanner.take('{')) throw scanner.unexpected(bare ? 'a vector' : 'an object with a key for each column')
    for (; !scanner.take('}'); scanner.endItem('}')) {
      const key = scanner.key()
      const position = this.keys.positionOf(key)
      if (row[position] !== undefined) throw new BadValue(`the record has the key ${excerpt(key)} twice`)
      row[position] = scanner.value()
    }
    return row
  }
}

export async function jsonSource(
  file: TextFile,
  lines: boolean,
  options: LoadFileOptions,
  note: Note,
): Promise<Source> {
  const { recordsKey: key, jsonLayout, vectorColumn, verbatim } = options
  if (key !== undefined && jsonLayout) throw new LoadError('--json-layout does not apply with --records-key')
  const shape =
    key === undefined ? await detectShape(file, lines, jsonLayout, note) : { container: 'array' as const, key }
  const common = {
    strings: 'json',
    repeatable: true,
    composeAccents: verbatim ? undefined : accentComposer(note),
  } as const
  if (Array.isArray(shape)) return { ...columnsSource(shape, note), ...common }
  // On one long line, only a record's number finds it.
  const unit = shape.container === 'sequence' || /[\r\n]/.test(file.sample.trim()) ? 'line' : 'row'
  const keys = new KeyedColumns()
  return {
    unit,
    columns: keys.columns,
    ...common,
    async *read() {
      const window = file.open()
      const reader = new JsonReader(window, shape, keys, unit, vectorColumn, note)
      try {
        while (!window.ended) {
          await window.extend()
          yield reader.batch()
        }
      } finally {
        await window.close()
      }
    },
  }
}
