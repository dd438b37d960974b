import { FAR_SLOWER, type ShapeCell } from '../suites/shapes.js'
import type { TenantFilter, TenantMeasures } from '../suites/tenants.js'
import * as format from './format.js'
import { type Block, describeSet, meanRecall, meanTime, megabytes, paragraphs, table, times } from './format.js'

/** Undefined where the plan has no AcornScan to count them, or returns nothing. */
export function fetchesPerRow({ acorn: { work }, returnedRows }: ShapeCell): number | undefined {
  return work && work.strategy !== 'postgres' && returnedRows > 0 ? work.fetches / returnedRows : undefined
}

function wordingRow(cells: ShapeCell[]): string[] {
  const fetches = cells.flatMap((cell) => fetchesPerRow(cell) ?? [])
  const slowdowns = cells.flatMap(({ acorn, noIndexMs }) => (noIndexMs === null ? [] : acorn.ms / noIndexMs))
  return [
    cells[0]!.wording,
    ...cells.map(({ acorn, plainMs }) => times(acorn.ms / plainMs)),
    format.recall(Math.min(...cells.map(({ acorn }) => acorn.recall)), 2),
    fetches.length > 0 ? format.rough(Math.max(...fetches)) : '',
    slowdowns.length > 0 ? times(Math.max(...slowdowns)) : `under ${times(1 / FAR_SLOWER.factor)}`,
  ]
}

export const shapes: Block = (results) => {
  const run = results.find('shapes')
  if (!run) return undefined
  const distinct = (key: 'band' | 'wording') => [...new Set(run.cells.map((cell) => cell[key]))]
  const rows = distinct('wording').map((title) => wordingRow(run.cells.filter(({ wording }) => wording === title)))
  return table(
    [describeSet(run), ...distinct('band'), 'Lowest recall', 'Most fetches a row', 'Worst over no index'],
    [['integer column, ms', ...run.plain.map(meanTime), '', '', ''], ...rows],
  )
}

function tenantTable(title: string, filters: TenantFilter[]): string {
  const rows = filters.map(({ title, partitioned, included, exact }) => [
    ...[title, meanRecall(partitioned), meanTime(partitioned)],
    ...[times(included.ms / partitioned.ms), exact ? times(exact.ms / partitioned.ms) : ''],
  ])
  return table([title, 'Recall', 'ms', 'Speed over INCLUDE', 'Speed over the exact plan'], rows)
}

function describeSharing({ neighbors, smallTenants }: TenantMeasures, includedBytes: number): string {
  return (
    `With ${format.count(smallTenants.tenants)} tenants of about five rows each, it is ` +
    `${times(smallTenants.bytes / includedBytes, 3)} the size of one with no column before the vector. ` +
    `When the other tenants' rows grow tenfold, a search of a 1% tenant takes ` +
    `${times(neighbors.all.ms / neighbors.few.ms)} its time.`
  )
}

export const tenants: Block = (results) => {
  const run = results.find('tenants')
  if (!run) return undefined
  const { included, partitioned } = run.builds
  const built = format.buildTime(partitioned)
  return paragraphs(
    tenantTable(`${describeSet(run)}, built`, run.filters),
    `The index takes ${megabytes(partitioned.bytes)}${built && `, and ${built} to build`}. ` +
      describeSharing(run, included.bytes),
  )
}

export const tenantFill: Block = (results) => {
  const run = results.find('tenant-fill')
  if (!run) return undefined
  return paragraphs(
    tenantTable(`${describeSet(run)}, filled by inserts`, run.filters),
    `The inserts took ${format.seconds(run.insertSeconds)} and the vacuum ${format.seconds(run.vacuumSeconds)}. ` +
      `The index takes ${megabytes(run.bytes.partitioned)}. ${describeSharing(run, run.bytes.included)} ` +
      `A cold search of that tenant reads ${format.rough(run.cold.pages)} pages.`,
  )
}
