/** Runs one statement on one session. It keeps this module free of Kysely. */
export type Execute = (text: string, values?: unknown[]) => Promise<unknown[]>

/** Values by setting name. An undefined value leaves the setting alone. */
export type Settings = Record<string, string | number | boolean | undefined>

/** Changes settings and returns the function that puts the earlier values back. */
export async function changeSettings(
  execute: Execute,
  settings: Settings,
  scope: 'transaction' | 'session',
): Promise<() => Promise<void>> {
  const entries = Object.entries(settings).filter(([, value]) => value !== undefined)
  if (entries.length === 0) return async () => {}
  // set_config resets on NULL. So reads a setting whose library is not loaded yet, and so should one
  // that the session never set: set to its old value, it would no longer follow the server's configuration.
  const unset =
    scope === 'session' ? "(SELECT source <> 'session' FROM pg_settings s WHERE s.name = setting.name)" : 'false'
  const set = async (values: (string | null)[]) =>
    (await execute(
      `SELECT CASE WHEN ${unset} THEN NULL ELSE nullif(current_setting(name, true), '') END AS earlier,
         set_config(name, value, $3)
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
