import { BadValue } from '../errors.js'
import type { VectorEncoding } from '../options.js'
import { EMPTY_TEXT, JsonText } from '../source.js'
import { packedBytes } from '../values/packed.js'
import { isMissing } from '../values/scalars.js'
import { isVectorName, vectorOf } from '../values/vectors.js'
import { findVectorPath } from '../vector-column.js'
import { fitsReal } from './list-profile.js'

/** A hint is not worth parsing more than this. */
const MAX_HINT_CHARACTERS = 1024 * 1024

/** A column's first value, taken as a vector. */
export class FirstValue {
  value: unknown
  #vector: number[] | undefined

  constructor(private readonly given: VectorEncoding = 'float32') {}

  observe(value: unknown): void {
    if (value !== EMPTY_TEXT && !(typeof value === 'string' && isMissing(value))) this.value ??= value
  }

  /** Empty if the value is no vector, which loading it reports. */
  get vector(): number[] {
    if (this.value == null) return []
    try {
      this.#vector ??= Array.from(vectorOf(this.value, this.encoding))
    } catch (error) {
      if (!(error instanceof BadValue)) throw error
      this.#vector = []
    }
    return this.#vector
  }

  /** Undefined unless the value is bytes or base64. A stray word among lists may pass for base64. */
  get encoding(): VectorEncoding | undefined {
    return packedBytes(this.value) && this.given
  }

  /** The first number that a `real` would not give back. */
  get rounded(): number | undefined {
    return this.vector.slice(0, 64).find((number) => !fitsReal(number))
  }

  /** What to pass to --vector-column, if the value may be or hold a vector. */
  hint(name: string): string | undefined {
    const text = this.value instanceof JsonText ? this.value.text : typeof this.value === 'string' ? this.value : ''
    if (text.length > MAX_HINT_CHARACTERS) return undefined
    if (this.encoding) return isVectorName(name) && (packedBytes(this.value)?.length ?? 0) >= 8 ? name : undefined
    return findVectorPath(this.value, name)
  }
}
