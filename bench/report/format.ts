import { type Usage, wasContended } from '../database/usage.js'
import { reaches, TARGET_RECALL } from '../measure/tune.js'
import type { Results, Run } from '../results.js'

/** A piece of a page. Undefined while the suite behind it has not run. */
export type Block = (results: Results) => string | undefined

export interface Timed {
  recall: number
  ms: number
}

const significant = (value: number, digits = 3) => value.toLocaleString('en-US', { maximumSignificantDigits: digits })

export const count = (value: number) => Math.round(value).toLocaleString('en-US')
export const decimal = (value: number) => (value >= 1000 ? count(value) : significant(value))
export const times = (ratio: number) => (Number.isFinite(ratio) ? `${significant(ratio)}×` : 'recall not reached')
export const percent = (share: number) => `${significant(100 * share, 2)}%`
export const recall = (value: number) => value.toFixed(3)
export const megabytes = (bytes: number) => `${decimal(bytes / 1e6)} MB`
export const seconds = (value: number) => `${decimal(value)} s`
export const perSecond = ({ ms }: Timed) => 1000 / ms

/** `value`, with the recall beside it where that fell short. */
export function ifReached(run: Timed, value: number, target = TARGET_RECALL): string {
  return reaches(run.recall, target) ? decimal(value) : `${decimal(value)} (recall ${recall(run.recall)})`
}

export const milliseconds = (run: Timed) => ifReached(run, run.ms)

/** How many times quicker `ours` is. Not a number if it missed the target recall. */
export const speedup = (ours: Timed, theirs: Timed) => (reaches(ours.recall) ? theirs.ms / ours.ms : Number.NaN)

/** Names come from users' files, so they must not be read as Markdown or HTML. */
export const escapeText = (text: string) => text.replace(/[\\`*_[\]<>|&]/g, '\\$&').replace(/\s+/g, ' ')

export const describeSet = ({ set, rows }: Run & { rows: number }) =>
  `${escapeText(set.title)}, ${count(rows)} × ${count(set.dimensions)}`

/** A build that shared the machine has only its CPU time to show. */
export const buildTime = (build: Pick<Usage, 'seconds' | 'otherCores'>) =>
  wasContended(build) ? '' : seconds(build.seconds)

export function table(header: string[], rows: (string | number)[][]): string {
  const line = (cells: (string | number)[]) => `| ${cells.join(' | ')} |`
  const rule = header.map((_, column) =>
    column > 0 && rows.every((row) => /^(\d|$)/.test(`${row[column]}`)) ? '---:' : '---',
  )
  return [line(header), line(rule), ...rows.map(line)].join('\n')
}

export function paragraphs(...parts: (string | undefined)[]): string | undefined {
  return parts.filter(Boolean).join('\n\n') || undefined
}
