import type { DecodedArray } from 'hyparquet'
import { checkListLength, MAX_LIST_ITEMS } from '../values/lists.js'

/** Values of one leaf column with their Dremel levels. No definition levels means that none is missing. */
export interface Page {
  repetitions: Uint8Array
  definitions: Uint8Array
  values: DecodedArray
}

export const NO_LEVELS = new Uint8Array(0)

/**
 * Expands run-length and bit-packed levels, and counts those at the maximum. A vector has two levels
 * for each element, and the library's arrays of them cost more than the rest of a load.
 */
export function readLevels(
  bytes: Uint8Array,
  count: number,
  maximum: number,
): { levels: Uint8Array; atMaximum: number } {
  const width = 32 - Math.clz32(maximum)
  const levels = new Uint8Array(count)
  let atMaximum = 0
  for (let at = 0, filled = 0; filled < count; ) {
    if (at >= bytes.length) throw new Error('a page has too few levels')
    let header = 0
    for (let shift = 0, byte = 128; byte >= 128; shift += 7) {
      byte = bytes[at++] ?? 0
      header |= (byte & 127) << shift
    }
    const end = Math.min(count, filled + (header >>> 1) * (header & 1 ? 8 : 1))
    if (header & 1) {
      for (let bit = 0; filled < end; bit += width) {
        const pair = (bytes[at + (bit >> 3)] ?? 0) | ((bytes[at + (bit >> 3) + 1] ?? 0) << 8)
        const level = (pair >> (bit & 7)) & ((1 << width) - 1)
        levels[filled++] = level
        if (level === maximum) atMaximum++
      }
      at += (header >>> 1) * width
    } else {
      const level = bytes[at++] ?? 0
      levels.fill(level, filled, end)
      if (level === maximum) atMaximum += end - filled
      filled = end
    }
  }
  return { levels, atMaximum }
}

/** A few bytes of run lengths can stand for a list of any length, so this comes before its values are read. */
export function checkRowLengths(repetitions: Uint8Array): void {
  for (let start = 0; start + MAX_LIST_ITEMS < repetitions.length; ) {
    const next = repetitions.lastIndexOf(0, start + MAX_LIST_ITEMS)
    if (next <= start) checkListLength(repetitions.length - start)
    start = next
  }
}

/**
 * Pages that hold whole rows only. As stored, a list may run on from one page into the next.
 * `present` is the definition level of a value that is there.
 */
export async function* wholeRows(pages: AsyncIterable<Page>, present: number): AsyncGenerator<Page, void> {
  const definitionsOf = (page: Page) =>
    page.definitions.length > 0 ? page.definitions : page.repetitions.map(() => present)
  const slice = ({ repetitions, definitions, values }: Page, from: number, to: number): Page => {
    const valuesBefore = (at: number) =>
      definitions.length > 0 ? definitions.subarray(0, at).filter((level) => level === present).length : at
    return {
      repetitions: repetitions.subarray(from, to),
      definitions: definitions.subarray(from, to),
      values: values.slice(valuesBefore(from), valuesBefore(to)),
    }
  }

  let held: Page | undefined
  for await (let page of pages) {
    if (held && page.repetitions[0]) {
      const lastRow = held.repetitions.lastIndexOf(0)
      const nextRow = page.repetitions.includes(0) ? page.repetitions.indexOf(0) : page.repetitions.length
      checkListLength(held.repetitions.length - lastRow + nextRow)
      const parts = [slice(held, lastRow, held.repetitions.length), slice(page, 0, nextRow)]
      if (lastRow > 0) yield slice(held, 0, lastRow)
      held = {
        repetitions: Buffer.concat(parts.map(({ repetitions }) => repetitions)),
        definitions: Buffer.concat(parts.map(definitionsOf)),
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
