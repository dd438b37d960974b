export const VECTOR_TYPES = ['real[]', 'vector', 'halfvec'] as const
export const FILE_FORMATS = [
  'csv',
  'tsv',
  'jsonl',
  'json',
  'parquet',
  'arrow',
  'npy',
  'fvecs',
  'bvecs',
  'fbin',
  'u8bin',
  'i8bin',
] as const
export const VECTOR_ENCODINGS = ['float32', 'float16', 'float64', 'int8', 'uint8'] as const
export const JSON_LAYOUTS = ['record', 'keyed', 'columns'] as const
export const DECIMAL_MARKS = ['.', ','] as const
export const DATE_ORDERS = ['dmy', 'mdy'] as const

export type FileFormat = (typeof FILE_FORMATS)[number]
export type VectorEncoding = (typeof VECTOR_ENCODINGS)[number]
export type JsonLayout = (typeof JSON_LAYOUTS)[number]
export type DecimalMark = (typeof DECIMAL_MARKS)[number]
export type DateOrder = (typeof DATE_ORDERS)[number]

export interface LoadProgress {
  /** If a late row changes a column's type, the rest of the file is surveyed and loading starts again. */
  phase: 'loading' | 'surveying'
  /** Rows so far in this phase. */
  rows: number
  /** For a file, how much of it has been read. */
  bytes?: number
  totalBytes?: number
}

export interface LoadOptions {
  /** `items` or `schema.items`. It is created if it does not exist. */
  table: string
  /** SQL types for columns of a new table, such as `{ id: 'bigint' }`. The rest are inferred. */
  types?: Readonly<Record<string, string>> | undefined
  /** The type of a new table's vector columns. Default `real[]`; the others need pgvector. */
  vectorType?: (typeof VECTOR_TYPES)[number] | undefined
  /** The little-endian numbers in vectors that are given as bytes or base64. Default `float32`. */
  vectorEncoding?: VectorEncoding | undefined
  /** The primary key column of a new table. */
  primaryKey?: string | undefined
  /** Table column for each input column that has another name. */
  rename?: Readonly<Record<string, string>> | undefined
  /** Input columns to leave out. */
  ignore?: readonly string[] | undefined
  /** Columns of numbers that are plain lists of any length, not vectors. */
  ragged?: readonly string[] | undefined
  /** The decimal mark of numbers written as text. Default: what the values show. */
  decimal?: DecimalMark | undefined
  /** How to read 01/02/2024. Default: what the values show. */
  dateOrder?: DateOrder | undefined
  /** Empty an existing table first, in the same transaction. */
  truncate?: boolean | undefined
  /** Do everything, then roll back. */
  dryRun?: boolean | undefined
  /** Run ANALYZE afterwards, so that the planner knows the filters' selectivity. Default true. */
  analyze?: boolean | undefined
  onProgress?: ((progress: LoadProgress) => void) | undefined
  /** Stops the load and rolls it back. */
  signal?: AbortSignal | undefined
}

export interface LoadFileOptions extends LoadOptions {
  /** Default: from the file's first bytes and its extension. */
  format?: FileFormat | undefined
  /** Such as `windows-1251` or `shift_jis`. Default: detected. */
  encoding?: string | undefined
  /** CSV: the character between fields. Default: detected. */
  delimiter?: string | undefined
  /** CSV: the header's line number, the column names of a file that has no header, or false. */
  header?: number | readonly string[] | false | undefined
  /** CSV: whether `"` quotes cells, or is an ordinary character. Default: what the file shows. */
  quotes?: boolean | undefined
  /** CSV: whether backslashes are the escapes of COPY's text format. Default: what the file shows. */
  escapes?: boolean | undefined
  /** CSV: cells that mean NULL in every column, text columns included. */
  nulls?: readonly string[] | undefined
  /** Columns that together make one vector, as `first:last`, by name or position. */
  vectorFrom?: string | undefined
  /**
   * The column that holds the vectors, or their path in nested data, such as `body.data[0].embedding`.
   * For vectors that the file gives no name, the name to give them. Default `embedding`.
   */
  vectorColumn?: string | undefined
  /** JSON: the key of the top-level object that holds the records. */
  recordsKey?: string | undefined
  /** JSON: whether the top-level object is one record, has a record under each key, or a column under each. */
  jsonLayout?: JsonLayout | undefined
  /** Keep spaces, backslashes, decomposed accents, header names, numbered columns, and rows of units or totals. */
  verbatim?: boolean | undefined
}

export interface LoadResult {
  table: string
  /** Whether the load created the table. */
  created: boolean
  rows: number
  /** The columns that were filled. */
  columns: { name: string; type: string }[]
  /** What the loader decided on its own: an encoding, a skipped title, a date order. */
  notes: string[]
  seconds: number
}
