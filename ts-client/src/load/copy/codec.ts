import type { DateOrder, DecimalMark } from '../options.js'
import type { Source } from '../source.js'
import type { ByteWriter } from './byte-writer.js'

/** Checks values for one PostgreSQL type and writes them for COPY. Both methods throw BadValue. */
export interface Codec {
  /** Absent when only the server can read the value. */
  binary: ((out: ByteWriter, value: unknown) => void) | undefined
  text(value: unknown): string
}

/** How one input column spells its values. Undefined means that its values leave it open. */
export interface Spelling {
  decimal: DecimalMark | undefined
  dateOrder: DateOrder | undefined
  /** The one currency sign that the column's numbers carry. */
  currency?: string | undefined
  /** Whether some times have no zone. */
  localTimes: boolean
}

export interface CodecContext extends Spelling, Pick<Source, 'strings' | 'composeAccents'> {
  sessionIsUtc: boolean
}

export function defineCodec<T>(
  read: (value: unknown) => T,
  write: ((out: ByteWriter, value: T) => void) | undefined,
  print: (value: T) => string = String,
): Codec {
  return {
    binary: write && ((out, value) => write(out, read(value))),
    text: (value) => print(read(value)),
  }
}
