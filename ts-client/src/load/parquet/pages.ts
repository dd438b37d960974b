import type { ColumnMetaData, DecodedArray, PageHeader } from 'hyparquet'
import { parquetHeader } from 'hyparquet/src/column.js'
import { decompressPage, readDataPage } from 'hyparquet/src/datapage.js'
import { readPlain } from 'hyparquet/src/plain.js'
import { getMaxDefinitionLevel, getMaxRepetitionLevel } from 'hyparquet/src/schema.js'
import type { InputFile } from '../file/input-file.js'
import { checkRowLengths, NO_LEVELS, type Page, readLevels, wholeRows } from './levels.js'
import { type ColumnDecoder, convertValues } from './types.js'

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

/** The three parts of a data page. Version 1 compresses them together; version 2, only the values. */
function sectionsOf(bytes: Uint8Array, header: PageHeader, { schemaPath, codec, compressors }: ColumnDecoder) {
  const second = header.data_page_header_v2
  if (second) {
    const middle = second.repetition_levels_byte_length
    const end = middle + second.definition_levels_byte_length
    const size = header.uncompressed_page_size - end
    const stored = bytes.subarray(end)
    const values =
      second.is_compressed === false || size === 0 ? stored : decompressPage(stored, size, codec, compressors)
    return { repetitions: bytes.subarray(0, middle), definitions: bytes.subarray(middle, end), values }
  }
  let rest = decompressPage(bytes, header.uncompressed_page_size, codec, compressors)
  const section = (maximum: number) => {
    if (maximum === 0) return NO_LEVELS
    const levels = rest.subarray(4, 4 + readerOf(rest).view.getUint32(0, true))
    rest = rest.subarray(4 + levels.length)
    return levels
  }
  return {
    repetitions: section(getMaxRepetitionLevel(schemaPath)),
    definitions: section(getMaxDefinitionLevel(schemaPath)),
    values: rest,
  }
}

function decodePage(bytes: Uint8Array, header: PageHeader, decoder: ColumnDecoder, dictionary?: DecodedArray): Page {
  const { num_values: count, encoding } = header.data_page_header ??
    header.data_page_header_v2 ?? { num_values: 0, encoding: 'PLAIN' }
  const sections = sectionsOf(bytes, header, decoder)
  const [repeated, present] = [getMaxRepetitionLevel(decoder.schemaPath), getMaxDefinitionLevel(decoder.schemaPath)]
  const repetitions = repeated > 0 ? readLevels(sections.repetitions, count, repeated).levels : NO_LEVELS
  checkRowLengths(repetitions)
  const { levels, atMaximum } =
    present > 0 ? readLevels(sections.definitions, count, present) : { levels: NO_LEVELS, atMaximum: count }
  const definitions = atMaximum === count ? NO_LEVELS : levels
  if (atMaximum === 0) return { repetitions, definitions, values: [] }
  // With no path in the schema, the library expects no levels.
  const bare = {
    num_values: atMaximum,
    encoding,
    definition_level_encoding: 'RLE',
    repetition_level_encoding: 'RLE',
  } as const
  const { dataPage } = readDataPage(sections.values, bare, { ...decoder, schemaPath: [] })
  const values = encoding.endsWith('_DICTIONARY') ? lookUp(dataPage, dictionary) : convertValues(dataPage, decoder)
  return { repetitions, definitions, values }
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
    const entries = header.dictionary_page_header
    const data = header.data_page_header ?? header.data_page_header_v2
    if (entries) {
      const page = decompressPage(bytes, header.uncompressed_page_size, codec, compressors)
      dictionary = convertValues(readPlain(readerOf(page), type, entries.num_values, element.type_length), decoder)
    } else if (data) {
      left -= data.num_values
      yield decodePage(bytes, header, decoder, dictionary)
    }
  }
}

export function readPages(file: InputFile, chunk: ColumnMetaData, decoder: ColumnDecoder): AsyncGenerator<Page, void> {
  return wholeRows(storedPages(file, chunk, decoder), getMaxDefinitionLevel(decoder.schemaPath))
}
