/** Runs one statement on one session. It keeps this module free of Kysely. */
export type Execute = (text: string, values?: unknown[]) => Promise<unknown[]>

/** Values by setting name. An undefined value leaves the setting alone. */
export type Settings = Record<string, string | number | undefined>

/** Changes settings and returns the function that puts the earlier values back. */
export async function changeSettings(
  execute: Execute,
  settings: Settings,
  scope: 'transaction' | 'session',
): Promise<() => Promise<void>> {
  const entries = Object.entries(settings).filter(([, value]) => value !== undefined)
  if (entries.length === 0) return async () => {}
  const set = async (values: (string | null)[]) =>
    // Until the library is loaded its settings read as NULL or '', and set_config resets on NULL.
    (await execute(
      `SELECT nullif(current_setting(name, true), '') AS earlier, set_config(name, value, $3)
       FROM unnest($1::text[], $2::text[]) AS setting (name, value)`,
      [entries.map(([name]) => name), values, scope === 'transaction'],
    )) as { earlier: string | null }[]
  const rows = await set(entries.map(([, value]) => String(value)))
  return async () => {
    await set(rows.map((row) => row.earlier))
  }
}

/** Runs `work`, then `cleanUp`. When both fail, the error of `work` is the one that counts. */
export async function withCleanUp<T>(work: () => Promise<T>, cleanUp: () => Promise<unknown>): Promise<T> {
  let result: T
  try {
    result = await work()
  } catch (error) {
    await cleanUp().catch(() => {})
    throw error
  }
  await cleanUp()
  return result
}
