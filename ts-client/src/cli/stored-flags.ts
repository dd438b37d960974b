import type { Command } from 'commander'
import type { IndexDefinition } from '../schema/definition.js'
import { quoteIdentifier } from '../sql/names.js'
import { splitOutside, type Term } from '../sql/text.js'
import { nameList } from './flags.js'

/** The flags that say what an index stores beside the vector. */
export interface StoredFlags {
  partitionBy?: Term
  filterBy?: Term[]
  include?: string[]
}

export function addStoredFlags(command: Command): Command {
  return command
    .option('--partition-by <column>', "store each value's rows together, as for a tenant", readTerm)
    .option('--filter-by <list>', `filter columns and expressions to store, as "a,(b ->> 'c')"`, termList)
    .option('--include <columns>', 'filter columns to store in INCLUDE, as a,b', nameList)
}

export function readStored(flags: StoredFlags): Pick<IndexDefinition, 'partitionBy' | 'filterBy' | 'include'> {
  // The line break ends a comment that an expression may close with.
  const toSql = (term: Term) => ('column' in term ? quoteIdentifier(term.column) : `(${term.sql}\n)`)
  const { partitionBy, filterBy, include } = flags
  return { partitionBy: partitionBy && toSql(partitionBy), filterBy: filterBy?.map(toSql), include }
}

/** Text with a parenthesis, a string, an arrow or a cast is SQL. Anything else names a column, and keeps its case. */
function readTerm(text: string): Term {
  const quoted = /^"((?:[^"]|"")+)"$/.exec(text)?.[1]
  if (quoted !== undefined) return { column: quoted.replaceAll('""', '"') }
  return /[(']|->|::/.test(text) ? { sql: text } : { column: text }
}

function termList(text: string, earlier: Term[] = []): Term[] {
  return [...earlier, ...splitOutside(text, ',').filter(Boolean).map(readTerm)]
}
