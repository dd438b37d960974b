import { beforeAll, expect, test } from 'vitest'
import { useCluster } from '../harness/index.js'
import { followSections } from './manual.js'

const cluster = useCluster({
  settings: { session_preload_libraries: 'auto_explain', 'auto_explain.log_min_duration': 0 },
})

/** How many searches each recipe has. */
const SEARCHES = {
  Tenants: 1,
  Permissions: 2,
  Metadata: 1,
  'Hybrid search': 1,
  'Best chunk per document': 2,
  Paging: 1,
  Thresholds: 2,
  'An index larger than memory': 1,
}
const HEADINGS = [...Object.keys(SEARCHES), 'Troubleshooting']

/** What each section printed, and the plans that the server logged meanwhile. */
async function follow(indexScans: 'on' | 'off') {
  const database = await cluster.createDatabase({ extensions: [] })
  await database.query(`DROP ROLE IF EXISTS chunk_reader; SET enable_indexscan = ${indexScans}`)
  const starts: number[] = []
  const before = Object.fromEntries(HEADINGS.map((heading) => [heading, async () => starts.push(cluster.log().length)]))
  const printed = await followSections('recipes', { folder: cluster.directory, database, before })
  const left = await database.value('SELECT array_agg(extname::text ORDER BY extname) FROM pg_extension')
  await database.drop()
  const plans = (heading: string) => cluster.log().slice(...starts.slice(HEADINGS.indexOf(heading)).slice(0, 2))
  return { printed, plans, left }
}

let indexed: Awaited<ReturnType<typeof follow>>
let exact: typeof indexed
beforeAll(async () => {
  indexed = await follow('on')
  exact = await follow('off')
})

const answers = ({ printed }: typeof indexed, heading: string) => printed[heading]!.match(/^\[\{"(id|document)".*/gm)

test.each(Object.entries(SEARCHES))('%s: the index gives the exact answers', (heading, searches) => {
  expect(answers(indexed, heading)).toHaveLength(searches)
  expect(answers(indexed, heading)).toEqual(answers(exact, heading))
  expect(indexed.plans(heading).match(/AcornScan/g)).toHaveLength(searches)
  expect(indexed.plans(heading)).not.toMatch(/Heap Filter: .*(tenant|metadata)/)
  expect(exact.plans(heading)).not.toContain('AcornScan')
})

test('the plan under Troubleshooting has the heap filter that the page points to', () => {
  expect(indexed.printed.Troubleshooting).toMatch(/Heap Filter: [^"]*content/)
})

test('after uninstalling, pgvector and the rows remain', () => {
  expect(indexed.left).toEqual(['plpgsql', 'vector'])
  expect(answers(indexed, 'Uninstalling')).toEqual(answers(indexed, 'Tenants'))
})
