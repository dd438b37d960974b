import { TARGET_RECALL } from '../measure/tune.js'
import * as format from './format.js'

export interface Target {
  measure: string
  /** Undefined if a system that it needs was not measured. */
  value: number | undefined
  bound: number
  atLeast: boolean
  show(value: number): string
}

const ratio = (value: number) => format.times(value, 3)

export function atLeast(measure: string, value: number | undefined, bound: number, show = ratio): Target {
  return { measure, value, bound, atLeast: true, show }
}

export function atMost(measure: string, value: number | undefined, bound: number, show = ratio): Target {
  return { measure, value, bound, atLeast: false, show }
}

export function lowestRecall(measure: string, runs: { recall: number }[], bound = TARGET_RECALL): Target {
  return atLeast(measure, Math.min(...runs.map(({ recall }) => recall)), bound, format.recall)
}

/** A value that is not a number, which a missed recall gives, meets nothing. */
export function isMet({ value, bound, atLeast }: Target): boolean {
  if (value === undefined) return false
  return atLeast ? value >= bound - 1e-9 : value <= bound + 1e-9
}
