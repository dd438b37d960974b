/** Reads the `name=value` arrays in which the catalog keeps options. */
export function splitOptions(options: readonly string[]): Record<string, string> {
  return Object.fromEntries(options.map((option) => option.split(/=(.*)/s, 2)))
}
