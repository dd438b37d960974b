import type { DecodedArray, RowGroup, SchemaTree } from 'hyparquet'
import { assembleLists, assembleNested } from 'hyparquet/src/assemble.js'
import { getTreePath } from 'hyparquet/src/schema.js'
import { compressors } from 'hyparquet-compressors'
import type { InputFile } from '../file/input-file.js'
import type { Page } from './levels.js'
import { readPages } from './pages.js'
import { type ColumnDecoder, listElement, parsersFor } from './types.js'

interface Leaf {
  decoder: ColumnDecoder
  pages: AsyncGenerator<Page, void>
  rows: DecodedArray
  taken: number
}

/** The usual page of vectors, with no gaps: each row is a view of it. */
function splitLists({ repetitions, values }: Page): unknown[] {
  const rows: unknown[] = []
  for (let start = 0, end = 0; start < values.length; start = end) {
    end = repetitions.indexOf(0, start + 1)
    if (end < 0) end = values.length
    rows.push(Array.isArray(values) ? values.slice(start, end) : values.subarray(start, end))
  }
  return rows
}

/** The values of one top-level column in one row group. A struct is stored as a leaf for each field. */
export class ColumnReader {
  readonly #leaves: Leaf[] = []
  readonly #isList: boolean

  constructor(
    file: InputFile,
    group: RowGroup,
    root: SchemaTree,
    private readonly column: SchemaTree,
  ) {
    this.#isList = listElement(column) !== undefined
    for (const { meta_data: chunk } of group.columns) {
      if (chunk?.path_in_schema[0] !== column.element.name) continue
      const { path_in_schema: pathInSchema, type, codec } = chunk
      const schemaPath = getTreePath(root, pathInSchema)
      const { element } = schemaPath.at(-1) as SchemaTree
      const decoder = {
        pathInSchema,
        type,
        codec,
        schemaPath,
        element,
        compressors,
        utf8: false,
        parsers: parsersFor(element),
      }
      this.#leaves.push({ decoder, pages: readPages(file, chunk, decoder), rows: [], taken: 0 })
    }
    if (this.#leaves.length === 0) throw new Error(`column "${column.element.name}" is missing from a row group`)
  }

  /** Reads on if it must, and returns how many rows `take` can give. */
  async ready(): Promise<number> {
    for (const leaf of this.#leaves) {
      while (leaf.taken === leaf.rows.length) {
        const { value: page } = await leaf.pages.next()
        if (!page) throw new Error(`column "${this.column.element.name}" has too few values`)
        leaf.rows = this.#rowsOf(page, leaf.decoder)
        leaf.taken = 0
      }
    }
    return Math.min(...this.#leaves.map(({ rows, taken }) => rows.length - taken))
  }

  take(count: number): DecodedArray {
    const parts = this.#leaves.map((leaf): [ColumnDecoder, DecodedArray] => {
      leaf.taken += count
      return [leaf.decoder, leaf.rows.slice(leaf.taken - count, leaf.taken)]
    })
    return this.#isList ? (parts[0]?.[1] ?? []) : this.#nest(parts)
  }

  #rowsOf(page: Page, decoder: ColumnDecoder): DecodedArray {
    if (this.#isList && page.definitions.length === 0) return splitLists(page)
    const rows = assembleLists([], [...page.definitions], [...page.repetitions], page.values, decoder.schemaPath)
    return this.#isList ? this.#nest([[decoder, rows]]) : rows
  }

  #nest(parts: [ColumnDecoder, DecodedArray][]): DecodedArray {
    const byPath = new Map(parts.map(([{ pathInSchema }, rows]) => [pathInSchema.join('.'), rows]))
    assembleNested(byPath, this.column, parsersFor(this.column.element))
    return byPath.get(this.column.path.join('.')) ?? []
  }
}
