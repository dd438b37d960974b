export const TARGET_RECALL = 0.95

/** Sums of tenths can fall a rounding error short of a target that they meet. */
export const reaches = (recall: number, target = TARGET_RECALL) => recall >= target - 1e-9

/** From 10 to 1,000, which is the most that pgvector accepts, in steps of about 12%. */
export const EF_GRID = Array.from({ length: 41 }, (_, step) => Math.round(10 * 100 ** (step / 40)))
/** The same steps up to 10,000, which a recall of 0.99 can need. */
export const WIDE_EF_GRID = [...EF_GRID, ...EF_GRID.slice(21).map((ef) => 10 * ef)]
/** This many steps double `ef_search`. */
const STRIDE = 6

export interface Tuned<Probe> {
  /** Every setting that was tried, in rising order. */
  curve: (Probe & { ef: number })[]
  /** The lowest that reaches the target; if none does, the highest tried. */
  best: Probe & { ef: number }
}

/**
 * Finds the lowest `ef_search` of the grid, not below `from`, that reaches `target`: doubles, then bisects.
 * Doubling stops at a probe for which `giveUp` holds.
 */
export async function tune<Probe extends { recall: number }>(
  probe: (ef: number) => Promise<Probe>,
  { target = TARGET_RECALL, from = 0, grid = EF_GRID, giveUp = (_: Probe): boolean => false } = {},
): Promise<Tuned<Probe>> {
  const tried = new Map<number, Probe & { ef: number }>()
  const passes = async (step: number) => {
    const ef = grid[step]!
    tried.set(step, { ...(await probe(ef)), ef })
    return reaches(tried.get(step)!.recall, target)
  }
  const result = (step: number) => ({ curve: [...tried.values()].sort((a, b) => a.ef - b.ef), best: tried.get(step)! })

  const last = grid.length - 1
  let passing = grid.findIndex((ef) => ef >= from)
  let failing = passing - 1
  while (!(await passes(passing))) {
    if (passing === last || giveUp(tried.get(passing)!)) return result(passing)
    failing = passing
    passing = Math.min(passing + STRIDE, last)
  }
  while (passing - failing > 1) {
    const middle = (passing + failing) >> 1
    if (await passes(middle)) passing = middle
    else failing = middle
  }
  return result(passing)
}
