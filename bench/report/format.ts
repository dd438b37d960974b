import { VERSION } from '../../ts-client/src/version.js'
import { type Usage, wasContended } from '../database/usage.js'
import type { Quality } from '../measure/measure.js'
import type { Timing } from '../measure/race.js'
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
/** For a time that was measured once, or a figure that follows from one. */
export const rough = (value: number) => significant(value, 2)
export const times = (ratio: number, digits = 2) =>
  Number.isFinite(ratio) ? `${significant(ratio, digits)}×` : 'recall not reached'
export const percent = (share: number, digits = 2) => `${significant(100 * share, digits)}%`
export const recall = (value: number, decimals = 3) => value.toFixed(decimals)
export const megabytes = (bytes: number) => `${decimal(bytes / 1e6)} MB`
export const seconds = (value: number) => `${rough(value)} s`
export const perSecond = ({ ms }: Timed) => 1000 / ms

/** Three turns can agree by chance, but no time repeats more closely than this. */
const LEAST_RELATIVE_SPREAD = 0.01

/** Both are cut at the spread's first digit, though never above the value's second. */
export function withSpread(value: number, measured: number): string {
  const spread = Math.max(measured, LEAST_RELATIVE_SPREAD * value)
  const place = Math.min(Math.floor(Math.log10(spread)), Math.floor(Math.log10(value)) - 1)
  const decimals = { minimumFractionDigits: Math.max(0, -place), maximumFractionDigits: Math.max(0, -place) }
  const show = (each: number) => (Math.round(each / 10 ** place) * 10 ** place).toLocaleString('en-US', decimals)
  return `${show(value)} ± ${show(spread)}`
}

export const meanTime = ({ ms, spread }: Pick<Timing, 'ms' | 'spread'>) => withSpread(ms, spread)

export function meanRecall({ recall: value, recallError }: Quality): string {
  const decimals = recallError >= 0.01 ? 2 : 3
  return recallError < 0.0005 ? recall(value) : `${recall(value, decimals)} ± ${recall(recallError, decimals)}`
}

/** `value`, with the recall beside it where that fell short. */
export function ifReached(run: Timed, value: number, target = TARGET_RECALL): string {
  return reaches(run.recall, target) ? rough(value) : `${rough(value)} (recall ${recall(run.recall)})`
}

export const milliseconds = (run: Timed) => ifReached(run, run.ms)

/** How many times quicker `ours` is. Not a number if it missed the target recall. */
export const speedup = (ours: Timed, theirs: Timed) => (reaches(ours.recall) ? theirs.ms / ours.ms : Number.NaN)

/** Names come from users' files, so they must not be read as Markdown or HTML. */
export const escapeText = (text: string) => text.replace(/[\\`*_[\]<>|&]/g, '\\$&').replace(/\s+/g, ' ')

/** The server's own writing, left over from the suite before, stays below this. */
const BUSY_CORES = 0.5

/** Names the data, and says so if the figures are of another release than this one, or of a busy machine. */
export function describeSet({ set, rows, version, backgroundCores }: Run & { rows: number }): string {
  const notes = [
    ...(version === VERSION ? [] : [`acorn ${version}`]),
    ...(backgroundCores > BUSY_CORES ? ['busy machine'] : []),
  ]
  return `${escapeText(set.title)}, ${count(rows)} × ${count(set.dimensions)}${notes.length > 0 ? ` (${notes.join(', ')})` : ''}`
}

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
