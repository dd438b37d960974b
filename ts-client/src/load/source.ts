import { LoadError, type Place } from './errors.js'

/** The most that a PostgreSQL table has. */
export const MAX_COLUMNS = 1600

/** A JSON number, array or object as it was written, so that no digit is lost on the way. */
export class JsonText {
  constructor(readonly text: string) {}
}

/** An empty string in a file that also has a way to write NULL. Outside text columns it is NULL too. */
export const EMPTY_TEXT = new JsonText('')

export interface Batch {
  /** Values in the order of `Source.columns`. A row is short if columns were found after it. */
  rows: unknown[][]
  /** The line or row number of each row. */
  places: number[]
  /** Set in a load of several files. */
  origin?: Omit<Place, 'number'>
}

export interface SourceColumn {
  name: string
  /** The SQL type, if the format declares one. */
  type?: string | undefined
  /** Set when the reader made the name up, so that the table decides where the values go. */
  role?: 'vector' | 'row-number' | 'unnamed' | 'positional' | undefined
}

/** Rows from any input. Every format is read into this shape. */
export interface Source {
  readonly unit: Place['unit']
  /** Grows while reading if records name their own keys. */
  readonly columns: readonly SourceColumn[]
  /** What a string may stand for: anything (a CSV cell), what JSON has no type for, or text. */
  readonly strings: 'cells' | 'json' | 'text'
  /** Whether `read` may be called again. */
  readonly repeatable: boolean
  /** Whether row numbers start again, file after file. */
  readonly severalFiles?: boolean
  /** Joins letters and their combining accents, as a keyboard types them. */
  readonly composeAccents?: ((text: string) => string) | undefined
  /** Semicolons between fields suggest a locale in which 1.234 is a whole number. */
  readonly pointMayGroup?: boolean | undefined
  read(): AsyncIterable<Batch>
}

export function placeOf({ unit }: Pick<Source, 'unit'>, { places, origin }: Batch, row: number): Place {
  return { unit, ...origin, number: places[row] as number }
}

/** The most rows in a batch from a format that stores columns. */
export const BATCH_ROWS = 1000

/** Turns `size` values of each column into the rows that follow row number `before`. */
export function batchOfColumns(
  columns: readonly (ArrayLike<unknown> | undefined)[],
  size: number,
  before: number,
): Batch {
  const batch: Batch = { rows: [], places: [] }
  for (let row = 0; row < size; row++) {
    batch.rows.push(columns.map((column) => column?.[row]))
    batch.places.push(before + row + 1)
  }
  return batch
}

/** A column of Parquet or Arrow, where pandas stores an index that has no name under one of its own. */
export function typedColumn(name: string, type: string | undefined): SourceColumn {
  return { name, type, role: /^__index_level_\d+__$/.test(name) ? 'unnamed' : undefined }
}

/** The columns of a file that holds nothing but vectors. */
export function bareVectorColumns(name = 'embedding'): SourceColumn[] {
  return [
    { name: 'id', role: 'row-number' },
    { name, role: 'vector' },
  ]
}

/** Rows of such a file are `[null, vector]`. */
export function vectorSource(column: string | undefined, read: Source['read']): Source {
  return { unit: 'row', columns: bareVectorColumns(column), strings: 'text', repeatable: true, read }
}

/** Gives each key a position, for records that name their own keys. */
export class KeyedColumns {
  readonly columns: SourceColumn[] = []
  readonly #positions = new Map<string, number>()

  positionOf(name: string, role?: SourceColumn['role']): number {
    let position = this.#positions.get(name)
    if (position === undefined) {
      if (this.columns.length === MAX_COLUMNS) {
        throw new LoadError(
          `the records have more than ${MAX_COLUMNS} different keys, which is the most that a table takes`,
        )
      }
      position = this.columns.push({ name, role }) - 1
      this.#positions.set(name, position)
    }
    return position
  }
}
