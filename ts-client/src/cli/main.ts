#!/usr/bin/env node
import { CommanderError } from 'commander'
import { errorCode } from '../error.js'
import { Interrupted } from './command.js'
import { describeFailure, formatFailure } from './failure.js'
import { createProgram } from './program.js'

// `acornctl search | head` closes the pipe early.
process.stdout.on('error', (error) => process.exit(errorCode(error) === 'EPIPE' ? 0 : 1))

createProgram()
  .parseAsync()
  .catch((error: unknown) => {
    if (error instanceof CommanderError) {
      // Commander has printed the help, the version or the usage error already.
      process.exitCode = error.exitCode === 0 ? 0 : 2
      return
    }
    const failure = describeFailure(error)
    const json = process.argv.includes('--json')
    process.stderr.write(`${json ? JSON.stringify({ error: failure }) : formatFailure(failure)}\n`)
    process.exitCode = error instanceof Interrupted ? 130 : 1
  })
