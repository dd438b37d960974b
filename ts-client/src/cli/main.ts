#!/usr/bin/env node
import { errorCode } from '../error.js'
import { runProgram } from './run.js'

// `acornctl search | head` closes the pipe early.
process.stdout.on('error', (error) => process.exit(errorCode(error) === 'EPIPE' ? 0 : 1))

void runProgram(process.argv.slice(2))
