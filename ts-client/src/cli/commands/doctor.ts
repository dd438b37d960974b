import type { Command } from 'commander'
import { diagnose } from '../../doctor/diagnose.js'
import { counted } from '../../text/format.js'
import { addCommand, type CommonFlags, runCommand } from '../command.js'

export function addDoctorCommand(program: Command): void {
  addCommand(program, 'doctor', {
    summary: 'Find what is wrong or slow in a database, and say how to mend it. Changes nothing.',
    example: 'acornctl doctor --strict',
  })
    .option('--strict', 'exit with status 1 on warnings too, not only on errors')
    .action((flags: CommonFlags & { strict?: boolean }) =>
      runCommand(flags, async ({ db }) => {
        const { indexes, findings } = await diagnose(db)
        const lines = findings.map(({ level, problem, fix }) => `${level}: ${problem}\n    ${fix}\n`)
        const verdict = findings.length === 0 ? 'nothing to mend' : counted(findings.length, 'finding')
        return {
          data: { indexes, findings },
          text: [...lines, `Checked ${counted(indexes, 'acorn index', 'acorn indexes')}: ${verdict}.`].join('\n'),
          failed: findings.some(({ level }) => level === 'error' || (flags.strict && level === 'warning')),
        }
      }),
    )
}
