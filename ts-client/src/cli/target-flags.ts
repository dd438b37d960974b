import { type Command, Option } from 'commander'
import { METRICS } from '../query/metric.js'
import { integer } from './flags.js'

/** The flags that make a `TargetChoice`, and the LIMIT. */
export function addTargetFlags(command: Command): Command {
  return command
    .requiredOption('--table <name>', 'the table, as name or schema.name')
    .option('--column <name>', "the vector column (default: the index's)")
    .addOption(new Option('--metric <name>', "the distance (default: the index's, else l2)").choices(METRICS))
    .addOption(new Option('--index <name>', 'search as this index is defined').conflicts(['column', 'metric']))
    .option('--limit <count>', 'rows that a search returns', integer(1), 10)
}
