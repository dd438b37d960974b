export const LEVELS = ['error', 'warning', 'note'] as const

export interface Finding {
  /** An error makes searches fail or go without their index; a warning makes them slow. */
  level: (typeof LEVELS)[number]
  /** A stable name for the kind of finding. */
  check: string
  problem: string
  /** What mends it: SQL when it ends in a semicolon, else a shell command. */
  fix: string
}
