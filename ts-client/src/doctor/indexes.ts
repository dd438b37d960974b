import { errorCode, errorMessage } from '../error.js'
import { type IndexSummary, physicalIndexes, requireAcornIndex, tableOf } from '../schema/catalog/indexes.js'
import { type IndexInfo, indexInfo } from '../schema/examine.js'
import { isReindexLeftover } from '../schema/maintain.js'
import { formatName, quoteName } from '../sql/names.js'
import { type Db, run, runOne } from '../sql/run.js'
import { formatBytes, formatCount, formatPercent } from '../text/format.js'
import { shellCommand } from '../text/shell.js'
import type { Finding } from './finding.js'

/** Below this many nodes an index is fast in any state. */
const SMALL_INDEX = 1000

/** The share of the nodes that may be dead, or free, without a finding. */
const MAX_WASTE = 0.3

/** Twice the share of inserts at which autovacuum acts by default, so that a warning means that it has not. */
const MAX_BACKLOG = 0.4

/** The page format that a build writes. */
const CURRENT_FORMAT = 2

export async function checkIndexes(db: Db, indexes: readonly IndexSummary[]): Promise<Finding[]> {
  const findings: Finding[] = []
  let denied = false
  for (const index of indexes) {
    if (!index.valid) {
      if (!(await isBeingBuilt(db, index))) findings.push(invalid(index))
      continue
    }
    for (const relation of await physicalIndexes(db, index)) {
      const part = index.partitioned ? await requireAcornIndex(db, relation) : index
      try {
        const info = await indexInfo(db, part)
        findings.push(...checkShape(part, info), ...checkBacklog(part, info), ...checkFormat(part, info))
      } catch (error) {
        const problem = `index ${formatName(part)} cannot be read: ${errorMessage(error)}`
        if (errorCode(error) === '42501') denied = true
        else findings.push({ level: 'error', check: 'unreadable-index', problem, fix: rebuild(part) })
      }
    }
  }
  return denied ? [...findings, await unprivileged(db)] : findings
}

async function unprivileged(db: Db): Promise<Finding> {
  const { role } = await runOne<{ role: string }>(db, 'SELECT quote_ident(current_user) AS role')
  return {
    level: 'note',
    check: 'privileges',
    problem: 'this role may not call acorn_index_info, so the need for a rebuild or for maintenance was not checked',
    fix: `GRANT pg_stat_scan_tables TO ${role};`,
  }
}

function invalid(index: IndexSummary): Finding {
  const finding = { level: 'error', check: 'invalid-index' } as const
  const name = formatName(index)
  if (isReindexLeftover(index)) {
    const problem = `index ${name} was left by a failed rebuild; it slows writes and serves no search`
    return { ...finding, problem, fix: shellCommand('acornctl index drop', name) }
  }
  if (index.partitioned) {
    const fix = `DROP INDEX ${quoteName(index)}; ${index.definition.replace(' ON ONLY ', ' ON ')};`
    return { ...finding, problem: `index ${name} is missing on some partitions`, fix }
  }
  return {
    ...finding,
    problem: `index ${name} is invalid: its build failed, and no search uses it`,
    fix: rebuild(index),
  }
}

/** A concurrent build is invalid until it ends. Its lock shows to any role, unlike its progress. */
async function isBeingBuilt(db: Db, index: IndexSummary): Promise<boolean> {
  const builders = await run(
    db,
    `SELECT FROM pg_stat_progress_create_index JOIN pg_locks USING (pid)
     WHERE datname = current_database() AND relation = $1::regclass AND granted AND mode = 'ShareUpdateExclusiveLock'`,
    [quoteName(tableOf(index))],
  )
  return builders.length > 0
}

function checkShape(index: IndexSummary, info: IndexInfo): Finding[] {
  const { liveNodes, deadNodes, freeNodes } = info
  const name = formatName(index)
  const nodes = liveNodes + deadNodes + freeNodes
  const finding = { level: 'warning', check: 'needs-rebuild', fix: rebuild(index) } as const
  const altered = (['m', 'gamma'] as const).find(
    (option) => Number(index.options[option] ?? info[option]) !== info[option],
  )
  if (altered) {
    const problem = `index ${name} was built with ${altered} = ${info[altered]}, and has since been set to ${index.options[altered]}`
    return [{ ...finding, problem }]
  }
  if (nodes < SMALL_INDEX) return []
  if ((deadNodes + freeNodes) / nodes > MAX_WASTE) {
    return [
      { ...finding, problem: `${formatPercent(1 - liveNodes / nodes)} of index ${name} is the space of deleted rows` },
    ]
  }
  return []
}

function checkBacklog(index: IndexSummary, { pendingRows = 0, liveNodes }: IndexInfo): Finding[] {
  if (pendingRows < SMALL_INDEX) return []
  const overdue = pendingRows > (liveNodes - pendingRows) * MAX_BACKLOG + SMALL_INDEX
  const name = formatName(index)
  const problem = `${formatCount(pendingRows)} rows of index ${name} await the work that inserts defer to vacuum: searches find them, but more slowly`
  return [
    {
      level: overdue ? 'warning' : 'note',
      check: 'backlog',
      problem,
      fix: shellCommand('acornctl index maintain', name),
    },
  ]
}

function checkFormat(index: IndexSummary, { formatVersion }: IndexInfo): Finding[] {
  if (formatVersion >= CURRENT_FORMAT) return []
  const problem = `index ${formatName(index)} has page format ${formatVersion}: it works, and REINDEX upgrades it to the faster format ${CURRENT_FORMAT}`
  return [{ level: 'note', check: 'old-format', problem, fix: rebuild(index) }]
}

export async function checkMemory(db: Db, indexes: readonly IndexSummary[]): Promise<Finding[]> {
  const { buffers } = await runOne<{ buffers: number }>(
    db,
    "SELECT pg_size_bytes(current_setting('shared_buffers'))::float8 AS buffers",
  )
  const valid = indexes.filter((index) => index.valid)
  const bytes = valid.reduce((sum, index) => sum + index.bytes, 0)
  if (bytes <= buffers) return []
  const subject = valid.length === 1 ? `index ${formatName(valid[0]!)} takes` : `the ${valid.length} acorn indexes take`
  // Half as much again leaves room for the table rows that searches rerank.
  const megabytes = Math.ceil((bytes * 1.5) / 2 ** 27) * 128
  return [
    {
      level: 'warning',
      check: 'shared-buffers',
      problem: `${subject} ${formatBytes(bytes)}, and shared_buffers is ${formatBytes(buffers)}; a change needs a restart`,
      fix: `ALTER SYSTEM SET shared_buffers = '${megabytes}MB';`,
    },
  ]
}

function rebuild(index: IndexSummary): string {
  return shellCommand('acornctl index rebuild', formatName(index))
}
