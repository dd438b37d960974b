import type pg from 'pg'

/** A `Database` or a `pg.Client`. */
export interface Session {
  query(sql: string, params?: unknown[]): Promise<pg.QueryResult>
}

export type Settings = Record<string, string | number>

export const strategies = ['auto', 'graph', 'sweep', 'prefilter'] as const

/** Runs `action` under the settings, then puts back their old values. */
export async function withSettings<T>(session: Session, settings: Settings, action: () => Promise<T>): Promise<T> {
  const names = Object.keys(settings)
  if (names.length === 0) return action()
  const swap = async (values: unknown[]) => {
    const sql = `SELECT current_setting(name, true) AS old, set_config(name, value, false)
                 FROM unnest($1::text[], $2::text[]) setting (name, value)`
    return (await session.query(sql, [names, values])).rows.map((row) => row.old || null)
  }
  const old = await swap(Object.values(settings))
  const result = await action().catch(async (error) => {
    // In a failed transaction nothing runs, and the rollback restores the settings.
    await swap(old).catch(() => {})
    throw error
  })
  await swap(old)
  return result
}

/** Runs `action` in a transaction that leaves no trace. */
export async function rolledBack<T>(session: Session, action: () => Promise<T>): Promise<T> {
  await session.query('BEGIN')
  try {
    return await action()
  } finally {
    await session.query('ROLLBACK')
  }
}

export async function ids(session: Session, sql: string, params?: unknown[]): Promise<number[]> {
  return (await session.query(sql, params)).rows.map((row) => row.id)
}
