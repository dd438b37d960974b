/** A command line for a person to paste: `program` as it is, then each argument quoted where a shell needs it. */
export function shellCommand(program: string, ...args: string[]): string {
  const quote = (arg: string) => (/^[\w.,:=/@+-]+$/.test(arg) ? arg : `'${arg.replaceAll("'", "'\\''")}'`)
  return [program, ...args.map(quote)].join(' ')
}
