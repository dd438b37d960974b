import { Command } from 'commander'
import { hidePasswords } from '../connection/url.js'
import { VERSION } from '../version.js'
import { addDoctorCommand } from './commands/doctor.js'
import { addIndexCommands } from './commands/indexes.js'
import { addLoadCommand } from './commands/load.js'
import { addMigrateCommands } from './commands/migrate.js'
import { addSearchCommand } from './commands/search.js'
import { addShardCommands } from './commands/shard.js'
import { addTuneCommand } from './commands/tune.js'

export function createProgram(): Command {
  const program = new Command('acornctl')
    .description('Load, index, search and tune vectors in PostgreSQL with acorn.')
    .version(VERSION)
    .configureOutput({ outputError: (text, write) => write(hidePasswords(text)) })
    .exitOverride()
  addLoadCommand(program)
  addIndexCommands(program)
  addSearchCommand(program)
  addMigrateCommands(program)
  addTuneCommand(program)
  addDoctorCommand(program)
  addShardCommands(program)
  return program
}
