import { AcornError } from '../../error.js'
import { formatName, parseName, type QualifiedName, quoteName } from '../../sql/names.js'
import { type Db, run } from '../../sql/run.js'

export interface Relation extends Required<QualifiedName> {
  oid: string
  /** `pg_class.relkind`. */
  kind: string
}

const RELATION = `SELECT c.oid::text, n.nspname AS schema, c.relname AS name, c.relkind::text AS kind
  FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace`

export async function findRelation(db: Db, name: string | QualifiedName): Promise<Relation | undefined> {
  const [relation] = await run<Relation>(db, `${RELATION} WHERE c.oid = to_regclass($1)`, [quoteName(name)])
  return relation
}

export async function requireRelation(db: Db, name: string | QualifiedName, noun = 'table'): Promise<Relation> {
  const relation = await findRelation(db, name)
  if (relation) return relation
  const wanted = typeof name === 'string' ? parseName(name) : name
  const [near] = await run<Relation>(db, `${RELATION} WHERE lower(c.relname) = lower($1) LIMIT 1`, [wanted.name])
  throw new AcornError(`${noun} "${formatName(wanted)}" does not exist`, {
    hint: near && `Did you mean ${formatName(near)}?`,
  })
}

/** The partitions that hold the rows, at any depth. */
export function leafPartitions(db: Db, table: Relation): Promise<Relation[]> {
  return run<Relation>(
    db,
    `${RELATION} JOIN pg_partition_tree($1::oid) tree ON tree.relid = c.oid WHERE tree.isleaf ORDER BY c.oid`,
    [table.oid],
  )
}

/** Refuses a table all of whose rows are in foreign tables. */
export async function refuseSharded(db: Db, table: Relation, hint: string): Promise<void> {
  const parts = table.kind === 'p' ? await leafPartitions(db, table) : [table]
  if (parts.length > 0 && parts.every((part) => part.kind === 'f')) {
    throw new AcornError(`the rows of "${table.name}" live on other servers`, { hint })
  }
}
