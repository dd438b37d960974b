/** A growing buffer of big-endian values. */
export class ByteWriter {
  length = 0
  #buffer: Buffer
  #view: DataView

  constructor(private readonly capacity: number) {
    this.#buffer = Buffer.allocUnsafeSlow(capacity)
    this.#view = new DataView(this.#buffer.buffer)
  }

  /** Changes when the buffer grows: read it after `reserve`. */
  get view(): DataView {
    return this.#view
  }

  /** Appends `size` bytes for the caller to fill, and returns their offset. */
  reserve(size: number): number {
    const at = this.length
    if (at + size > this.#buffer.length) {
      const old = this.#buffer
      this.#allocate(2 * (at + size))
      old.copy(this.#buffer, 0, 0, at)
    }
    this.length += size
    return at
  }

  int16(value: number): void {
    const at = this.reserve(2)
    this.#view.setInt16(at, value)
  }

  int32(value: number): void {
    const at = this.reserve(4)
    this.#view.setInt32(at, value)
  }

  int64(value: bigint): void {
    const at = this.reserve(8)
    this.#view.setBigInt64(at, value)
  }

  float32(value: number): void {
    const at = this.reserve(4)
    this.#view.setFloat32(at, value)
  }

  float64(value: number): void {
    const at = this.reserve(8)
    this.#view.setFloat64(at, value)
  }

  bytes(value: Uint8Array): void {
    const at = this.reserve(value.length)
    this.#buffer.set(value, at)
  }

  utf8(text: string): void {
    const at = this.reserve(Buffer.byteLength(text))
    this.#buffer.write(text, at)
  }

  /** Fills the four bytes reserved at `at` with the length of what follows them. */
  closeField(at: number): void {
    this.#view.setInt32(at, this.length - at - 4)
  }

  get written(): Buffer {
    return this.#buffer.subarray(0, this.length)
  }

  /** Starts afresh, in the same memory unless someone still holds what was written. */
  clear(held: boolean): void {
    if (held || this.#buffer.length > 8 * this.capacity) this.#allocate(this.capacity)
    this.length = 0
  }

  #allocate(size: number): void {
    this.#buffer = Buffer.allocUnsafeSlow(size)
    this.#view = new DataView(this.#buffer.buffer)
  }
}
