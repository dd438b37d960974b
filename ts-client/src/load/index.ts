// Rows pass through the loader in this order:
//
//   file/, file-set      find the files and give their bytes
//   open-source          picks a reader: csv/, json/ (both on text/), parquet/, arrow/ or binary/
//   vector-column        gives a spread or nested vector a column; from here on all input is a `Source`
//   infer/               watches the values and plans each column's type
//   load-source          sends rows under the plan so far, and starts again if it changes
//   transfer             prepares the table (table/) and encodes the rows for COPY (copy/)
//
// values/ reads single values for all of them. Where input has two readings, the loader takes the one
// that keeps the data, or refuses and names the flag that decides.
export { LoadError } from './errors.js'
export { loadFile } from './load-file.js'
export { loadRows } from './load-rows.js'
export type { FileFormat, LoadFileOptions, LoadOptions, LoadProgress, LoadResult } from './options.js'
export type { LoadTarget } from './table/transaction.js'
