import { hidePasswords } from '../connection/url.js'
import { errorCode, errorMessage } from '../error.js'

export interface Failure {
  message: string
  code?: string
  detail?: string
  hint?: string
}

const CONNECTION_HINT = 'Name a running server with --url, DATABASE_URL or the PG* variables.'

/** Reduces anything thrown to a message, with the server's or the library's detail and hint. */
export function describeFailure(error: unknown): Failure {
  const { message, code, detail, hint } = readFailure(error)
  // A URL that was given in the wrong place comes back as the name of a file or a table.
  return {
    message: hidePasswords(message),
    code,
    detail: detail && hidePasswords(detail),
    hint: hint && hidePasswords(hint),
  }
}

function readFailure(error: unknown): Failure {
  const source = error instanceof AggregateError ? (error.errors[0] ?? error) : error
  const { detail, hint, syscall } = Object(source) as Partial<Failure> & { syscall?: string }
  const message = errorMessage(error)
  const code = errorCode(error)
  if (syscall === 'connect' || syscall === 'getaddrinfo' || /connection timeout/.test(message)) {
    return { message: `cannot reach PostgreSQL: ${message}`, code, hint: CONNECTION_HINT }
  }
  if (message.includes('client password must be a string')) {
    return { message: 'the server wants a password', hint: 'Put it in the URL or in PGPASSWORD.' }
  }
  if (/CERT|UNABLE_TO_VERIFY/.test(code ?? '')) {
    const advice = "Name the server's root certificate with sslrootcert, or encrypt with no check by sslmode=require."
    return { message: `cannot trust the server: ${message}`, code, hint: advice }
  }
  if (code === '25006') return { message, code, hint: 'Changes go to the primary, and a filter may only read.' }
  return { message, code, detail, hint }
}

export function formatFailure({ message, detail, hint }: Failure): string {
  const lines = [`error: ${message}`, detail && `detail: ${detail}`, hint && `hint: ${hint}`]
  return lines.filter(Boolean).join('\n')
}
