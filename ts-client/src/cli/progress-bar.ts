import { formatDuration } from '../text/format.js'

export interface ProgressState {
  /** A new label starts a new phase, with a new estimate of the time left. */
  label: string
  done?: number
  /** Zero or absent when unknown: the bar then shows the time spent. */
  total?: number
  detail?: string
}

interface Output {
  write(text: string): unknown
  isTTY?: boolean
  columns?: number
}

const BAR_WIDTH = 24
const REDRAW_MS = { terminal: 100, log: 10_000 }

/** One redrawn line on a terminal; in a log, a line for each phase and every ten seconds. */
export class ProgressBar {
  #phase: { label: string; startedAt: number; doneAtStart: number } | undefined
  #drawnAt = 0
  readonly #output: Output | undefined
  readonly #now: () => number

  /** With no output, the bar is silent. */
  constructor(output?: Output, now = () => performance.now()) {
    this.#output = output
    this.#now = now
  }

  update({ label, done = 0, total = 0, detail }: ProgressState): void {
    const output = this.#output
    if (!output) return
    const now = this.#now()
    if (this.#phase?.label !== label) this.#phase = { label, startedAt: now, doneAtStart: done }
    else if (now - this.#drawnAt < REDRAW_MS[output.isTTY ? 'terminal' : 'log']) return
    this.#drawnAt = now

    const elapsed = now - this.#phase.startedAt
    const advance = done - this.#phase.doneAtStart
    const parts = [label]
    if (total > 0) {
      const fraction = Math.min(done / total, 1)
      const bar = '#'.repeat(Math.round(fraction * BAR_WIDTH)).padEnd(BAR_WIDTH, '-')
      parts.push(`[${bar}] ${Math.floor(fraction * 100)}%`)
    }
    if (detail) parts.push(detail)
    if (total > done && advance > 0) {
      parts.push(`${formatDuration((elapsed * (total - done)) / advance)} left`)
    } else if (elapsed >= 1000) parts.push(formatDuration(elapsed))

    const line = parts.join('  ')
    output.write(output.isTTY ? `\r${line.slice(0, (output.columns || 80) - 1)}\x1b[K` : `${line}\n`)
  }

  /** Prints a line that stays, above the bar. */
  note(text: string): void {
    this.#erase()
    this.#output?.write(`${text}\n`)
  }

  finish(): void {
    this.#erase()
    this.#phase = undefined
  }

  #erase(): void {
    if (this.#phase && this.#output?.isTTY) this.#output.write('\r\x1b[K')
  }
}
