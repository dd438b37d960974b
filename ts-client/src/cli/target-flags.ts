import { type Command, Option } from 'commander'
import type { TargetChoice } from '../inspect/target.js'
import { METRICS } from '../query/metric.js'
import { decimal, integer, onOrOff } from './flags.js'

export interface TargetFlags extends TargetChoice {
  limit: number
  maxDistance?: number
  exactThreshold?: boolean
}

/** The flags that say what to search, and how far. */
export function addTargetFlags(command: Command): Command {
  return command
    .requiredOption('--table <name>', 'the table, as name or schema.name')
    .option('--column <name>', "the vector column (default: the index's)")
    .addOption(new Option('--metric <name>', "the distance (default: the index's, else l2)").choices(METRICS))
    .addOption(new Option('--index <name>', 'search as this index is defined').conflicts(['column', 'metric']))
    .option('--limit <count>', 'rows that a search returns', integer(1), 10)
    .option('--max-distance <distance>', 'only rows nearer than this', decimal())
    .option('--exact-threshold <on|off>', 'with off, --max-distance may miss rows, and is faster', onOrOff)
}
