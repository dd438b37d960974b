/** A failure with a known cause. `hint` says what to do about it, as in PostgreSQL's messages. */
export class AcornError extends Error {
  override readonly name: string = 'AcornError'
  readonly hint: string | undefined

  constructor(message: string, options: { hint?: string; cause?: unknown } = {}) {
    super(message, 'cause' in options ? { cause: options.cause } : undefined)
    this.hint = options.hint
  }
}

/** The SQLSTATE of a server error, or the errno name of a system one. */
export function errorCode(error: unknown): string | undefined {
  const code = (error as { code?: unknown } | null | undefined)?.code
  return typeof code === 'string' ? code : undefined
}

export function errorMessage(error: unknown): string {
  // Node reports a host with several addresses as an AggregateError with no message of its own.
  if (error instanceof AggregateError && !error.message) return errorMessage(error.errors[0])
  return error instanceof Error ? error.message : String(error)
}
