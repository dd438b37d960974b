import stringWidth from 'string-width'

const NUMERIC = /^-?[\d,.]+(e[+-]?\d+)?( ?(%|[kMGT]?B|m?s))?$/

/** Lays rows out in columns. Columns of numbers align right. */
export function formatTable(header: readonly string[], rows: readonly (readonly unknown[])[]): string {
  const body = rows.map((row) => row.map(cellText))
  const lines = [header.map(cellText), ...body]
  const columns = header.map((_, column) => ({
    width: lines.reduce((widest, line) => Math.max(widest, stringWidth(line[column] ?? '')), 0),
    numeric: body.every((line) => !line[column] || NUMERIC.test(line[column])),
  }))
  lines.splice(
    1,
    0,
    columns.map(({ width }) => '-'.repeat(width)),
  )
  return lines
    .map((line) =>
      columns
        .map(({ width, numeric }, column) => {
          const cell = line[column] ?? ''
          const padding = ' '.repeat(width - stringWidth(cell))
          return numeric ? padding + cell : cell + padding
        })
        .join('  ')
        .trimEnd(),
    )
    .join('\n')
}

/** Control characters are spelled out, so that stored text cannot drive the terminal. */
function cellText(value: unknown): string {
  const text = typeof value === 'object' && value !== null ? JSON.stringify(value) : `${value ?? ''}`
  return text.replace(/\p{Cc}/gu, (control) =>
    control === '\n' ? '\\n' : `\\x${control.charCodeAt(0).toString(16).padStart(2, '0')}`,
  )
}
