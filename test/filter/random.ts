/** A seeded source of choices. */
export class Random {
  constructor(private state: number) {}

  below(limit: number): number {
    this.state = (Math.imul(this.state, 1664525) + 1013904223) >>> 0
    return Math.floor((this.state / 2 ** 32) * limit)
  }

  pick<T>(choices: readonly T[]): T {
    return choices[this.below(choices.length)]!
  }

  /** From `least` to `most` parts, joined. */
  several(least: number, most: number, part: () => string, separator = ''): string {
    return Array.from({ length: least + this.below(most - least + 1) }, part).join(separator)
  }
}

/** Multiplies the number of generated cases, for a long run. */
export const effort = Number(process.env.ACORN_FILTER_EFFORT || 1)
