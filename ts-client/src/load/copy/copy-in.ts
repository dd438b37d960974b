import type { Client, ClientBase } from 'pg'
import copyStreams from 'pg-copy-streams'
import { AmbiguousValue, BadValue, LoadError, type Place } from '../errors.js'
import { type Batch, placeOf } from '../source.js'
import type { Table } from '../table/catalog.js'
import { quoteName } from '../table/names.js'
import { ByteWriter } from './byte-writer.js'
import type { Field } from './fields.js'

/** Small enough for a socket's buffer, so that the server works while the next chunk is encoded. */
const CHUNK_BYTES = 96 * 1024
const BINARY_HEADER = Buffer.from('PGCOPY\n\xff\r\n\0\0\0\0\0\0\0\0\0', 'latin1')
const TEXT_ESCAPES: Record<string, string> = { '\\': '\\\\', '\t': '\\t', '\n': '\\n', '\r': '\\r' }

/** One COPY statement: binary, unless some column has a type that only the server can read. */
export class CopyIn {
  /** How many rows the load has encoded, counting those of earlier statements. */
  ordinal: number
  readonly #out = new ByteWriter(CHUNK_BYTES + 32 * 1024)
  readonly #binary: boolean
  readonly #stream: copyStreams.CopyStreamQuery
  #failure: Error | undefined
  #reject: ((error: Error) => void) | undefined

  constructor(
    private readonly client: ClientBase,
    table: Table,
    private readonly fields: readonly Field[],
    readonly firstOrdinal: number,
  ) {
    this.ordinal = firstOrdinal
    this.#binary = fields.every(({ codec }) => codec.binary)
    const columns = fields.map(({ column }) => quoteName(column.name)).join(', ')
    const format = this.#binary ? 'binary' : 'text'
    this.#stream = client.query(copyStreams.from(`COPY ${table.sql} (${columns}) FROM STDIN (FORMAT ${format})`))
    this.#stream.on('error', (error) => {
      this.#failure ??= error
      this.#reject?.(error)
    })
    if (this.#binary) this.#out.bytes(BINARY_HEADER)
  }

  async write(batch: Batch, unit: Place['unit']): Promise<void> {
    for (let i = 0; i < batch.rows.length; i++) {
      this.#encode(batch, i, unit)
      this.ordinal++
      if (this.#out.length >= CHUNK_BYTES) await this.#flush()
    }
  }

  /** Returns how many rows the server stored, which a trigger can make fewer than were sent. */
  async finish(): Promise<number> {
    if (this.#binary) this.#out.int16(-1)
    await this.#wait((done) => this.#stream.end(this.#out.written, done))
    return this.#stream.rowCount
  }

  /** Makes the server give up the statement, so that the connection can be used again. */
  async abort(): Promise<void> {
    if (this.#stream.writableEnded) return
    await this.#wait(() => this.#stream.destroy(new Error('the load was stopped'))).catch(() => {})
  }

  async #flush(): Promise<void> {
    await this.#wait((done) => this.#stream.write(this.#out.written, done))
    this.#out.clear((this.client as Client).connection.stream.writableLength !== 0)
  }

  /** After a server error the stream calls no callback, so each wait also listens for errors. */
  #wait(start: (done: (error?: Error | null) => void) => void): Promise<void> {
    return new Promise((resolve, reject) => {
      if (this.#failure) return reject(this.#failure)
      this.#reject = reject
      start((error) => (error ? reject(error) : resolve()))
    })
  }

  #encode(batch: Batch, index: number, unit: Place['unit']): void {
    const row = batch.rows[index] as unknown[]
    const out = this.#out
    if (this.#binary) out.int16(this.fields.length)
    let separator = ''
    for (const { column, codec, pick } of this.fields) {
      const value = pick(row, this.ordinal)
      try {
        if (!this.#binary) {
          const text = value === null ? '\\N' : codec.text(value).replace(/[\\\t\n\r]/g, (c) => TEXT_ESCAPES[c] ?? c)
          out.utf8(separator + text)
          separator = '\t'
        } else if (value === null) {
          out.int32(-1)
        } else {
          const at = out.reserve(4)
          codec.binary?.(out, value)
          out.closeField(at)
        }
      } catch (error) {
        if (!(error instanceof BadValue)) throw error
        const cause = error instanceof AmbiguousValue ? error : undefined
        throw new LoadError(error.message, { place: placeOf({ unit }, batch, index), column: column.name, cause })
      }
    }
    if (!this.#binary) out.utf8('\n')
  }
}
