import { type Command, Option } from 'commander'
import { carryOutMove, type MovePlan, type MoveResult, planMove } from '../../migrate/from-pgvector.js'
import { formatName } from '../../sql/names.js'
import { formatBytes } from '../../text/format.js'
import { addCommand, type CommonFlags, runCommand } from '../command.js'
import { fraction, integer } from '../flags.js'
import { addResourceFlags, type ResourceFlags, readBuildOptions } from '../index-flags.js'
import { addStoredFlags, readStored, type StoredFlags } from '../stored-flags.js'

interface MoveFlags extends CommonFlags, ResourceFlags, StoredFlags {
  table?: string
  recall: number
  queries: number
  dryRun?: boolean
  dropOld?: boolean
  rename: boolean
}

export function addFromPgvectorCommand(group: Command): void {
  const command = addResourceFlags(
    addCommand(group, 'from-pgvector', {
      summary: 'Build an acorn index beside each hnsw and ivfflat index, and check its recall.',
      example: 'acornctl migrate from-pgvector --include category,price --drop-old',
    }),
  ).option('--table <name>', 'only the indexes of this table')
  addStoredFlags(command)
    .option('--recall <share>', 'the recall that a new index must show', fraction, 0.95)
    .option('--queries <count>', 'searches in that check', integer(1), 50)
    .option('--dry-run', 'show the plan, and change nothing')
    .addOption(
      new Option('--drop-old', 'drop each pgvector index whose replacement passes, which takes its name').conflicts(
        'dryRun',
      ),
    )
    .option('--no-rename', 'with --drop-old, let the new index keep its own name')
    .action((flags: MoveFlags) =>
      runCommand(flags, async (context) => {
        const { db, progress } = context
        const plan = await planMove(db, { table: flags.table, ...readStored(flags) })
        const steps = plan.replacements.map(({ old, exists, sql }) => ({ old: old.map(formatName), exists, sql }))
        const data = { plan: steps, skipped: plan.skipped }
        if (flags.dryRun || steps.length === 0) return { data: { ...data, results: [] }, text: formatPlan(plan) }
        progress.note(`${formatPlan(plan)}\n`)
        const results = await carryOutMove(db, plan, {
          ...readBuildOptions(flags, context),
          recall: flags.recall,
          queries: flags.queries,
          dropOld: flags.dropOld,
          rename: flags.rename,
          onCheck: (index, done, total) => progress.update({ label: `${index}: checking recall`, done, total }),
        })
        return {
          data: { ...data, results },
          text: results.map((result) => formatResult(result, flags.recall)).join('\n'),
          failed: results.some(({ passed }) => !passed),
        }
      }),
    )
}

function formatPlan({ replacements, skipped }: MovePlan): string {
  const lines = [
    ...replacements.map(({ old, exists, sql }) => {
      const names = old.map((index) => `${formatName(index)} (${index.accessMethod}, ${formatBytes(index.bytes)})`)
      return `Replace ${names.join(' and ')} by${exists ? ' the existing' : ''}:\n  ${sql};`
    }),
    ...skipped.map(({ index, reason }) => `Leave ${index}: ${reason}.`),
  ]
  return lines.join('\n') || 'There is no hnsw or ivfflat index.'
}

function formatResult({ index, old, recall, passed, dropped }: MoveResult, wanted: number): string {
  const unmeasured = passed ? 'no rows to check' : 'no search used it'
  const check = recall === null ? unmeasured : `recall ${recall.toFixed(3)}${passed ? '' : `, below ${wanted}`}`
  const next = passed ? 'Run again with --drop-old to retire the old index.' : 'See acornctl tune.'
  const renamed = old.includes(index) ? ` The acorn index now has the name ${index}.` : ''
  return `${index}: ${check}. ${dropped ? `Dropped ${old.join(', ')}.${renamed}` : `Kept ${old.join(', ')}. ${next}`}`
}
