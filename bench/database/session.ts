import { readFileSync } from 'node:fs'
import pg from 'pg'

export type Settings = Record<string, string | number>

/** One way to answer a query: the only vector index that the planner sees, and the settings. */
export interface Plan {
  table: string
  index?: string
  settings?: Settings
  /** Runs on a connection that has loaded the baseline's library. */
  baseline?: boolean
}

export function withSettings(plan: Plan, settings: Settings): Plan {
  return { ...plan, settings: { ...plan.settings, ...settings } }
}

export class Session {
  private constructor(
    readonly client: pg.Client,
    /** Of the backend. */
    readonly pid: number,
    private readonly config: pg.ClientConfig,
  ) {}

  static async open(config: pg.ClientConfig): Promise<Session> {
    const client = new pg.Client(config)
    // A lost connection also fails the query in flight, or the next one, which is where it is reported.
    client.on('error', () => {})
    await client.connect()
    const { rows } = await client.query('SELECT pg_backend_pid() AS pid')
    return new Session(client, rows[0].pid, config)
  }

  /** The CPU time that the backend has used. */
  cpuMs(): number {
    return Number.parseInt(readFileSync(`/proc/${this.pid}/schedstat`, 'utf8'), 10) / 1e6
  }

  /** Runs `work` on a second connection. */
  async another<T>(work: (session: Session) => Promise<T>): Promise<T> {
    const session = await Session.open(this.config)
    try {
      return await work(session)
    } finally {
      await session.client.end()
    }
  }

  async rows<Row extends object>(sql: string, values?: unknown[]): Promise<Row[]> {
    return (await this.client.query(sql, values)).rows
  }

  async value<T>(sql: string, values?: unknown[]): Promise<T> {
    return (await this.client.query({ text: sql, values, rowMode: 'array' })).rows[0]?.[0]
  }

  /** Replaces all of the session's settings. */
  async set(settings: Settings = {}): Promise<void> {
    await this.rows('RESET ALL')
    for (const [name, value] of Object.entries(settings)) {
      await this.rows('SELECT set_config($1, $2, false)', [name, String(value)])
    }
  }

  async use({ table, index, settings }: Plan): Promise<void> {
    await this.set()
    await this.rows('SELECT use_index($1, $2)', [table, index])
    await this.set(settings)
  }

  exists(relation: string): Promise<boolean> {
    return this.value('SELECT to_regclass($1) IS NOT NULL', [relation])
  }

  bytes(relation: string): Promise<number> {
    return this.value('SELECT pg_table_size($1)::float8', [relation])
  }
}
