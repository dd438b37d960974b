/** Progress goes to stderr with the time since the start; tables go to stdout. */
export function log(message: string): void {
  process.stderr.write(`[${process.uptime().toFixed(0).padStart(4)} s] ${message}\n`)
}
