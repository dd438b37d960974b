import { CommanderError } from 'commander'
import { Interrupted } from './command.js'
import { describeFailure, formatFailure } from './failure.js'
import { createProgram } from './program.js'

/** Runs one command line, and sets the exit status. A failure is printed, never thrown. */
export async function runProgram(args: readonly string[]): Promise<void> {
  try {
    await createProgram().parseAsync(args, { from: 'user' })
  } catch (error) {
    if (error instanceof CommanderError) {
      // Commander has printed the help, the version or the usage error already.
      process.exitCode = error.exitCode === 0 ? 0 : 2
      return
    }
    const failure = describeFailure(error)
    process.stderr.write(`${args.includes('--json') ? JSON.stringify({ error: failure }) : formatFailure(failure)}\n`)
    process.exitCode = error instanceof Interrupted ? 130 : 1
  }
}
