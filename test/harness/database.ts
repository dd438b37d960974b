import { randomBytes } from 'node:crypto'
import { setTimeout as sleep } from 'node:timers/promises'
import pg from 'pg'
import { administer } from '../../ts-client/src/testing/server.js'

export interface DatabaseOptions {
  /** Default: a new random name. */
  name?: string
  /** Created with CASCADE. Default: `['acorn']`. */
  extensions?: readonly string[]
}

/** A running server: a superuser's URL for one of its databases, and its major version. */
export interface Server {
  url: string
  major: number
}

// Tests crash servers on purpose. The query in flight still rejects; an idle connection must not end the run.
const ignore = () => {}

/** One database, and the connections that were opened to it. */
export class Database {
  readonly url: string
  readonly major: number
  readonly config: { host: string; port: number; user: string; database: string; password?: string }
  readonly #clients = new Set<pg.Client>()
  #pool?: pg.Pool
  #session?: pg.Client
  #queue: Promise<unknown> = Promise.resolve()

  constructor(
    private readonly server: Server,
    readonly name: string,
  ) {
    const url = new URL(server.url)
    url.pathname = encodeURIComponent(name)
    this.url = url.href
    this.major = server.major
    this.config = {
      host: url.hostname,
      port: Number(url.port || 5432),
      user: decodeURIComponent(url.username),
      database: name,
      ...(url.password && { password: decodeURIComponent(url.password) }),
    }
  }

  static async create(server: Server, options: DatabaseOptions = {}): Promise<Database> {
    const database = new Database(server, options.name ?? `test_${randomBytes(6).toString('hex')}`)
    await administer(server, `CREATE DATABASE ${pg.escapeIdentifier(database.name)}`)
    try {
      for (const extension of options.extensions ?? ['acorn']) {
        await database.query(`CREATE EXTENSION IF NOT EXISTS ${pg.escapeIdentifier(extension)} CASCADE`)
      }
    } catch (cause) {
      await database.drop()
      const hint = `is acorn built for PostgreSQL ${server.major} (make build, or ACORN_LIBRARY_DIR)?`
      throw new Error(`${(cause as Error).message}; ${hint}`, { cause })
    }
    return database
  }

  /** The PG* variables that point a child process here. */
  get env(): Record<string, string> {
    const { host, port, user, password } = this.config
    const secret = password === undefined ? undefined : { PGPASSWORD: password }
    return { PGHOST: host, PGPORT: String(port), PGUSER: user, PGDATABASE: this.name, ...secret }
  }

  get pool(): pg.Pool {
    // Kysely's destroy() ends the pool that it was given.
    if (!this.#pool || this.#pool.ending) {
      this.#pool = new pg.Pool({ connectionString: this.url })
      this.#pool.on('error', ignore).on('connect', (client) => client.on('error', ignore))
    }
    return this.#pool
  }

  urlFor(user: string): string {
    const url = new URL(this.url)
    url.username = encodeURIComponent(user)
    return url.href
  }

  /** A new connection, which `close` ends if the caller has not. */
  async connect({ user = this.config.user }: { user?: string } = {}): Promise<pg.Client> {
    const client = new pg.Client({ connectionString: this.urlFor(user) })
    const forget = () => this.#clients.delete(client)
    await client.on('error', forget).on('end', forget).connect()
    this.#clients.add(client)
    return client
  }

  /** Runs on this handle's one session, so settings and transactions last. A lost session is replaced. */
  query<Row extends pg.QueryResultRow = pg.QueryResultRow>(
    sql: string,
    params?: readonly unknown[],
  ): Promise<pg.QueryResult<Row>> {
    const result = this.#queue.then(async () => {
      if (!this.#session || !this.#clients.has(this.#session)) this.#session = await this.connect()
      try {
        return await this.#session.query<Row>(sql, params && [...params])
      } catch (error) {
        if (error instanceof pg.DatabaseError && error.severity !== 'ERROR') this.#session = undefined
        throw error
      }
    })
    this.#queue = result.catch(ignore)
    return result
  }

  async rows<Row extends pg.QueryResultRow = pg.QueryResultRow>(sql: string, params?: readonly unknown[]) {
    return (await this.query<Row>(sql, params)).rows
  }

  /** The first column of the first row. */
  async value<Value = unknown>(sql: string, params?: readonly unknown[]): Promise<Value> {
    const { rows, fields } = await this.query(sql, params)
    return rows[0]?.[fields[0]!.name]
  }

  /** Ends every connection. The handle stays usable, and reconnects. */
  async close(): Promise<void> {
    const endings = [...this.#clients].map((client) => client.end())
    this.#clients.clear()
    // A failed test may never release its client, and the pool would wait for it for ever.
    if (this.#pool && !this.#pool.ending)
      endings.push(Promise.race([this.#pool.end(), sleep(2000, undefined, { ref: false })]))
    await Promise.allSettled(endings)
  }

  async drop(): Promise<void> {
    await this.close()
    await administer(this.server, `DROP DATABASE IF EXISTS ${pg.escapeIdentifier(this.name)} WITH (FORCE)`)
  }
}
