import type { ColumnMetaData, DecodedArray, PageHeader } from 'hyparquet'
import { parquetHeader } from 'hyparquet/src/column.js'
import { decompressPage, readDataPage, readDataPageV2 } from 'hyparquet/src/datapage.js'
import { readPlain } from 'hyparquet/src/plain.js'
import { getMaxDefinitionLevel } from 'hyparquet/src/schema.js'
import type { InputFile } from '../file/input-file.js'
import { type ColumnDecoder, convertValues } from './types.js'

/** Values of one leaf column with their Dremel levels. No definition levels means that none is missing. */
export interface Page {
  repetitions: number[]
  definitions: number[]
  values: DecodedArray
}

const HEADER_BYTES = 1024
/** A header carries the page's least and greatest value, so it can be long. */
const MAX_HEADER_BYTES = 16 * 1024 * 1024

const readerOf = (bytes: Uint8Array) => ({
  view: new DataView(bytes.buffer, bytes.byteOffset, bytes.length),
  offset: 0,
})

async function readHeader(file: InputFile, offset: number): Promise<{ header: PageHeader; length: number }> {
  for (let size = HEADER_BYTES; ; size *= 16) {
    const reader = readerOf(await file.read(offset, size))
    try {
      const header = parquetHeader(reader)
      if (reader.offset < size) return { header, length: reader.offset }
    } catch (error) {
      if (size >= MAX_HEADER_BYTES) throw error
    }
    if (size >= MAX_HEADER_BYTES) throw new Error('a page header has no end')
  }
}

/** The result has the dictionary's own array type, so that vectors stay typed arrays. */
function lookUp(indexes: DecodedArray, dictionary: DecodedArray = []): DecodedArray {
  const values = new (dictionary.constructor as new (length: number) => unknown[])(indexes.length)
  for (let i = 0; i < indexes.length; i++) {
    if (indexes[i] >= dictionary.length) throw new Error('a value is missing from its dictionary')
    values[i] = dictionary[indexes[i]]
  }
  return values
}

/** A row group may be the whole file, so a column chunk is read one page at a time. */
async function* storedPages(
  file: InputFile,
  chunk: ColumnMetaData,
  decoder: ColumnDecoder,
): AsyncGenerator<Page, void> {
  const { type, element, codec, compressors } = decoder
  let dictionary: DecodedArray | undefined
  let offset = Number(chunk.dictionary_page_offset || chunk.data_page_offset)
  for (let left = Number(chunk.num_values); left > 0; ) {
    const { header, length } = await readHeader(file, offset)
    if (!(header.compressed_page_size >= 0)) throw new Error('a page has no size')
    const bytes = await file.read(offset + length, header.compressed_page_size)
    offset += length + header.compressed_page_size
    const inflate = () => decompressPage(bytes, header.uncompressed_page_size, codec, compressors)
    const { dictionary_page_header: entries, data_page_header: first, data_page_header_v2: second } = header
    if (entries) {
      dictionary = convertValues(readPlain(readerOf(inflate()), type, entries.num_values, element.type_length), decoder)
    }
    const data = first ?? second
    if (!data) continue
    const page = first ? readDataPage(inflate(), first, decoder) : readDataPageV2(bytes, header, decoder)
    const values = data.encoding.endsWith('_DICTIONARY')
      ? lookUp(page.dataPage, dictionary)
      : convertValues(page.dataPage, decoder)
    left -= data.num_values
    const definitions = values.length === data.num_values ? [] : (page.definitionLevels ?? [])
    yield { repetitions: page.repetitionLevels, definitions, values }
  }
}

/** Pages that hold whole rows only. As stored, a list may run on from one page into the next. */
export async function* readPages(
  file: InputFile,
  chunk: ColumnMetaData,
  decoder: ColumnDecoder,
): AsyncGenerator<Page, void> {
  const present = getMaxDefinitionLevel(decoder.schemaPath)
  const definitionsOf = (page: Page) =>
    page.definitions.length > 0 ? page.definitions : page.repetitions.map(() => present)
  const slice = ({ repetitions, definitions, values }: Page, from: number, to: number): Page => {
    const valuesBefore = (at: number) =>
      definitions.length > 0 ? definitions.slice(0, at).filter((level) => level === present).length : at
    return {
      repetitions: repetitions.slice(from, to),
      definitions: definitions.slice(from, to),
      values: values.slice(valuesBefore(from), valuesBefore(to)),
    }
  }

  let held: Page | undefined
  for await (let page of storedPages(file, chunk, decoder)) {
    if (held && page.repetitions[0]) {
      const lastRow = held.repetitions.lastIndexOf(0)
      const nextRow = page.repetitions.includes(0) ? page.repetitions.indexOf(0) : page.repetitions.length
      const parts = [slice(held, lastRow, held.repetitions.length), slice(page, 0, nextRow)]
      if (lastRow > 0) yield slice(held, 0, lastRow)
      held = {
        repetitions: parts.flatMap(({ repetitions }) => repetitions),
        definitions: parts.flatMap(definitionsOf),
        values: parts.flatMap(({ values }) => Array.from(values as unknown[])),
      }
      if (nextRow === page.repetitions.length) continue
      page = slice(page, nextRow, page.repetitions.length)
    }
    if (held) yield held
    held = page
  }
  if (held) yield held
}
