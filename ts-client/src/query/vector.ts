import { AcornError } from '../error.js'

export type VectorInput = readonly number[] | Float32Array | Float64Array

/** The SQL types that an acorn index takes. */
export type VectorType = 'real[]' | 'vector' | 'halfvec'

export const MAX_DIMENSIONS = 16_000

/** A checked vector. pg binds it as a parameter, and Kysely takes it as an expression. */
export class VectorParameter {
  readonly #elements: string
  readonly #type: VectorType

  constructor(vector: VectorInput, type: VectorType) {
    this.#elements = formatElements(vector)
    this.#type = type
  }

  /** Only its type matters: it tells Kysely what the expression yields. */
  get expressionType(): number[] | undefined {
    return undefined
  }

  /** `$1::real[]`, which PostgreSQL can assign to a column of any of the three types. */
  toOperationNode(): { kind: 'RawNode' } {
    const parameters = [{ kind: 'ValueNode', value: `{${this.#elements}}` }]
    const node = { kind: 'RawNode' as const, sqlFragments: ['', '::real[]'], parameters }
    return node
  }

  toPostgres(): string {
    return this.#type === 'real[]' ? `{${this.#elements}}` : `[${this.#elements}]`
  }

  toString(): string {
    return this.toPostgres()
  }

  toJSON(): number[] {
    return parseVector(this)
  }
}

/**
 * ```ts
 * await db.insertInto('items').values({ id: 1, embedding: toVector(embedding) }).execute()
 * await pool.query('INSERT INTO items VALUES (1, $1::real[])', [toVector(embedding)])
 * await pool.query('INSERT INTO items VALUES (1, $1::vector)', [toVector(embedding, 'vector')])
 * ```
 *
 * Checks a vector and makes it a query parameter. `type` is the parameter's type in hand-written
 * SQL; Kysely queries need none.
 */
export function toVector(vector: VectorInput, type: VectorType = 'real[]'): VectorParameter {
  return new VectorParameter(vector, type)
}

const DECIMAL = /^[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i

/**
 * ```ts
 * parseVector('[1,2,3]') // [1, 2, 3]
 * ```
 *
 * Reads a vector as PostgreSQL prints it (`[1,2]`, `{1,2}`) or as a bare list. Arrays and NULL
 * pass through, so the column's type need not be known.
 */
export function parseVector(value: string | VectorInput | VectorParameter): number[]
export function parseVector(value: string | VectorInput | VectorParameter | null): number[] | null
export function parseVector(value: string | VectorInput | VectorParameter | null): number[] | null {
  if (value === null) return null
  if (isVectorInput(value)) return Array.from(value)
  const text = String(value).trim()
  const list = (/^(\[.*\]|\{.*\})$/s.test(text) ? text.slice(1, -1) : text).trim()
  if (list === '') throw new AcornError('a vector needs at least one dimension')
  const elements = list.includes(',') ? list.split(',').map((element) => element.trim()) : list.split(/\s+/)
  return elements.map((element, position) => {
    if (DECIMAL.test(element)) return Number(element)
    throw new AcornError(`vector element ${position} is not a number: ${JSON.stringify(element.slice(0, 40))}`)
  })
}

function isVectorInput(value: unknown): value is VectorInput {
  return Array.isArray(value) || isFloatArray(value)
}

export function isNumberArray(value: unknown): value is readonly number[] {
  return Array.isArray(value) && value.length > 0 && value.every((element) => typeof element === 'number')
}

/** By tag, since `instanceof` fails on arrays from another realm, such as a test runner's. */
export function isFloatArray(value: unknown): value is Float32Array | Float64Array {
  return ArrayBuffer.isView(value) && /Float(32|64)Array/.test(Object.prototype.toString.call(value))
}

function formatElements(vector: VectorInput): string {
  if (!isVectorInput(vector)) {
    throw new AcornError(`a vector must be a number[] or a Float32Array, not ${vector === null ? null : typeof vector}`)
  }
  if (vector.length === 0 || vector.length > MAX_DIMENSIONS) {
    throw new AcornError(`a vector needs 1 to ${MAX_DIMENSIONS} dimensions, not ${vector.length}`)
  }
  return Array.from(vector, formatElement).join(',')
}

function formatElement(element: unknown, position: number): number {
  if (typeof element !== 'number') throw new AcornError(`vector element ${position} is not a number`)
  const single = Math.fround(element)
  if (!Number.isFinite(single)) {
    throw new AcornError(`vector element ${position} is ${element}, which is not a finite 32-bit float`)
  }
  // PostgreSQL refuses a value that underflows. Nine digits tell any two 32-bit floats apart.
  if (single === 0) return 0
  return single === element ? Number(single.toPrecision(9)) : element
}
