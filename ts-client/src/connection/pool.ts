import pg from 'pg'
import { AcornError, errorCode, errorMessage } from '../error.js'
import { type Encryption, encryptionAttempts } from './tls.js'
import { parseUrl } from './url.js'

/**
 * ```ts
 * const pool = createPool({ connectionString: process.env.DATABASE_URL })
 * ```
 *
 * `new pg.Pool`, but `sslmode` and the other SSL keywords and variables mean what they do in psql. pg itself takes
 * `require` for `verify-full`, and never falls back under `prefer`. pg's own `ssl` option, when given, is left to pg.
 */
export function createPool({ connectionString, ...given }: pg.PoolConfig = {}): pg.Pool {
  if (connectionString?.startsWith('socket:')) return new pg.Pool({ ...given, connectionString })
  const keywords = connectionString ? parseUrl(connectionString) : {}
  const { dbname, port, connect_timeout: seconds, ssl, ...others } = keywords
  if (port !== undefined && !/^\d+$/.test(port)) throw new AcornError('the port of the connection URL is not a number')
  const config: pg.PoolConfig = {
    ...given,
    ...others,
    ...(dbname && { database: dbname }),
    ...(port && { port: Number(port) }),
    ...(seconds && { connectionTimeoutMillis: Number(seconds) * 1000 }),
  }
  if (given.ssl !== undefined && keywords.sslmode === undefined) return new pg.Pool(config)
  const implied = PG_SSL_MODES[ssl ?? '']
  const host = config.host
  const [first, second] = encryptionAttempts({
    ...(implied && { sslmode: implied }),
    ...keywords,
    ...(host && { host }),
  })
  return second === undefined ? new pg.Pool({ ...config, ssl: first }) : new FallbackPool(config, first, second)
}

/** What pg means by `ssl=` in a URL. */
const PG_SSL_MODES: Record<string, string> = {
  true: 'verify-full',
  1: 'verify-full',
  'no-verify': 'no-verify',
  false: 'disable',
  0: 'disable',
}

type Connected = (
  error: Error | undefined,
  client: pg.PoolClient | undefined,
  done: (release?: unknown) => void,
) => void

/** Tries one kind of connection, then the other, and goes on with the kind that the server took. */
class FallbackPool extends pg.Pool {
  readonly #attempts: readonly Encryption[]

  constructor(config: pg.PoolConfig, first: Encryption, second: Encryption) {
    super({ ...config, ssl: first })
    this.#attempts = [first, second]
  }

  override connect(): Promise<pg.PoolClient>
  override connect(callback: Connected): void
  override connect(callback?: Connected): Promise<pg.PoolClient> | undefined {
    const connecting = this.#connect()
    if (!callback) return connecting
    connecting.then(
      (client) => callback(undefined, client, client.release as () => void),
      (error: Error) => callback(error, undefined, () => {}),
    )
    return undefined
  }

  async #connect(): Promise<pg.PoolClient> {
    const tried = this.options.ssl
    try {
      return await super.connect()
    } catch (first) {
      if (!dependsOnEncryption(first)) throw first
      this.options.ssl = this.#attempts.find((attempt) => attempt !== tried)
      try {
        return await super.connect()
      } catch (second) {
        this.options.ssl = this.#attempts[0]
        throw bothFailures(first, second)
      }
    }
  }
}

/** The server has no SSL, the handshake failed, or no line of pg_hba.conf admits this kind of connection. */
function dependsOnEncryption(error: unknown): boolean {
  if (error instanceof pg.DatabaseError) return error.code === '28000'
  return lacksSsl(error) || /SSL|TLS|CERT|CRL|UNABLE_TO_|EPROTO/.test(errorCode(error) ?? '')
}

function lacksSsl(error: unknown): boolean {
  return errorMessage(error) === 'The server does not support SSL connections'
}

function bothFailures(first: unknown, second: unknown): unknown {
  if (lacksSsl(first) || errorMessage(first) === errorMessage(second)) return second
  return lacksSsl(second)
    ? first
    : new AcornError(`${errorMessage(first)}; then ${errorMessage(second)}`, { cause: second })
}
