import { Command } from 'commander'
import { VERSION } from '../version.js'
import { addLoadCommand } from './load.js'

export function createProgram(): Command {
  const program = new Command('acornctl')
    .description('Load, index, search and tune vectors in PostgreSQL with acorn.')
    .version(VERSION)
    .exitOverride()
  addLoadCommand(program)
  return program
}
