import { AcornError } from '../error.js'
import type { Settings } from '../sql/settings.js'

export const STRATEGIES = ['auto', 'graph', 'sweep', 'prefilter'] as const

export type Strategy = Exclude<(typeof STRATEGIES)[number], 'auto'>

export interface SearchOptions {
  /** `acorn.strategy`. */
  strategy?: Strategy | 'auto'
  /** `acorn.ef_search`: the beam width, or 0 to derive it from the LIMIT and the filter. */
  efSearch?: number
  /** Turns index scans off, for the exact answer. */
  exact?: boolean
}

export const MAX_EF_SEARCH = 100_000

/** Checked here, because a server that has not loaded the library yet takes any value without a word. */
export function searchSettings({ strategy, efSearch, exact, ...unknown }: SearchOptions): Settings {
  const [stray] = Object.keys(unknown)
  if (stray !== undefined) {
    throw new AcornError(`unknown search option "${stray}"`, { hint: 'The options are strategy, efSearch and exact.' })
  }
  if (strategy !== undefined && !STRATEGIES.includes(strategy)) {
    throw new AcornError(`unknown strategy ${JSON.stringify(strategy)}`, {
      hint: `Use one of ${STRATEGIES.join(', ')}.`,
    })
  }
  if (efSearch !== undefined && !(Number.isInteger(efSearch) && efSearch >= 0 && efSearch <= MAX_EF_SEARCH)) {
    throw new AcornError(`efSearch must be a whole number from 0 to ${MAX_EF_SEARCH}, not ${efSearch}`)
  }
  return {
    'acorn.strategy': strategy,
    'acorn.ef_search': efSearch,
    'acorn.enable_scan': exact ? 'off' : undefined,
    enable_indexscan: exact ? 'off' : undefined,
  }
}
