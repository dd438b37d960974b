import { AcornError } from '../error.js'
import type { Settings } from '../sql/settings.js'

export const STRATEGIES = ['auto', 'graph', 'sweep', 'prefilter'] as const

export type Strategy = Exclude<(typeof STRATEGIES)[number], 'auto'>

export interface SearchOptions {
  /** `acorn.recall`: the mean recall to aim for, from 0.5 to 1, which is exact. A nonzero `efSearch` overrides it. */
  recall?: number
  /** `acorn.exact_threshold`: with false, a search under a distance threshold stops as any approximate one does. */
  exactThreshold?: boolean
  /** `acorn.strategy`. */
  strategy?: Strategy | 'auto'
  /** `acorn.ef_search`: the beam width, or 0 to derive it from the LIMIT and the filter. */
  efSearch?: number
  /** Turns index scans off, for the exact answer. */
  exact?: boolean
}

export const MAX_EF_SEARCH = 100_000
export const MIN_RECALL = 0.5

/** Checked here, because a server that has not loaded the library yet takes any value without a word. */
export function searchSettings(options: SearchOptions): Settings {
  const { recall, exactThreshold, strategy, efSearch, exact, ...unknown } = options
  const [stray] = Object.keys(unknown)
  if (stray !== undefined) {
    throw new AcornError(`unknown search option "${stray}"`, {
      hint: 'The options are recall, exactThreshold, strategy, efSearch and exact.',
    })
  }
  if (strategy !== undefined && !STRATEGIES.includes(strategy)) {
    throw new AcornError(`unknown strategy ${JSON.stringify(strategy)}`, {
      hint: `Use one of ${STRATEGIES.join(', ')}.`,
    })
  }
  if (efSearch !== undefined && !(Number.isInteger(efSearch) && efSearch >= 0 && efSearch <= MAX_EF_SEARCH)) {
    throw new AcornError(`efSearch must be a whole number from 0 to ${MAX_EF_SEARCH}, not ${efSearch}`)
  }
  if (recall !== undefined && !(typeof recall === 'number' && recall >= MIN_RECALL && recall <= 1)) {
    throw new AcornError(`recall must be a number from ${MIN_RECALL} to 1, not ${recall}`)
  }
  if (exactThreshold !== undefined && typeof exactThreshold !== 'boolean') {
    throw new AcornError(`exactThreshold must be true or false, not ${JSON.stringify(exactThreshold)}`)
  }
  return {
    'acorn.recall': recall,
    'acorn.exact_threshold': exactThreshold === undefined ? undefined : exactThreshold ? 'on' : 'off',
    'acorn.strategy': strategy,
    'acorn.ef_search': efSearch,
    'acorn.enable_scan': exact ? 'off' : undefined,
    enable_indexscan: exact ? 'off' : undefined,
  }
}
