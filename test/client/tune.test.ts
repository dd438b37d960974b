import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { beforeAll, describe, expect, test } from 'vitest'
import { advise, type FilterCurve } from '../../ts-client/src/inspect/advice.js'
import type { Tuning } from '../../ts-client/src/inspect/tune.js'
import { useDatabase } from '../harness/index.js'
import { acornctl, acornctlError, acornctlJson, follow, temporaryFolder } from './acornctl.js'
import { createItems } from './items.js'

describe('on a real table', () => {
  const database = useDatabase()
  beforeAll(async () => {
    await createItems(database, { rows: 6000, dimensions: 32 })
    await database.query('CREATE INDEX near ON items USING acorn (embedding) INCLUDE (category) WITH (m = 8)')
  })

  test('the recall is that of the same searches run by hand', async () => {
    const vectors = Array.from({ length: 8 }, (_, query) =>
      Array.from({ length: 32 }, (_, at) => Math.sin(query * 32 + at) ** 2),
    )
    const file = join(temporaryFolder(), 'queries.txt')
    writeFileSync(file, vectors.map((vector) => JSON.stringify(vector)).join('\r\n'))
    // The paper's own search misses rows even on a table this small.
    const url = `${database.url}?options=${encodeURIComponent('-c acorn.strategy=graph -c acorn.seeding=descent')}`
    const { filters }: Tuning = await acornctlJson({ url }, 'tune --table items --vectors', file)
    const { points } = filters[0]!
    expect(points.map(({ efSearch }) => efSearch).slice(0, 5)).toEqual([0, 10, 20, 40, 80])

    await database.query('SET acorn.strategy = graph; SET acorn.seeding = descent; SET acorn.ef_search = 10')
    const top = (distance: string) => `SELECT id FROM items ORDER BY ${distance} LIMIT 10`
    const shared = `SELECT count(*)::int FROM (${top('embedding <-> $1::real[]')}) found
      JOIN (${top('(embedding <-> $1::real[]) + 0')}) exact USING (id)`
    let hits = 0
    for (const vector of vectors) hits += await database.value<number>(shared, [vector])
    expect(hits).toBeLessThan(80)
    expect(points[1]!.recall).toBeCloseTo(hits / 80, 6)
    expect(points.at(-1)!.recall).toBeGreaterThanOrEqual(0.995)
  })

  test('the report and the chart show each filter', async () => {
    const chart = join(temporaryFolder(), 'tune.svg')
    const { stdout } = await acornctl(
      database,
      'tune --table items --queries 3 --chart',
      chart,
      '--where',
      "title <> '<b>&'",
      '--where',
      'id < 0',
    )
    expect(stdout).toMatch(/title <> '<b>&': 6,000 rows \(100%\).*\nsetting +recall +median ms/)
    expect(stdout).toMatch(/^recall = 0.95 +[01]\.\d{3} .*^ef_search = 10 /ms)
    expect(stdout).toContain('id < 0: 0 rows')
    const svg = readFileSync(chart, 'utf8')
    expect(svg).not.toMatch(/NaN|undefined|Infinity/)
    const legend = 'SELECT xpath(\'//*[local-name() = "text"]/text()\', $1::xml)::text[]'
    expect(await database.value(legend, [svg])).toContain("title &lt;&gt; '&lt;b&gt;&amp;'")
  })

  test('it recommends the columns that the index can filter on, with a command that works', async () => {
    const line = [
      'tune --table items --queries 2 --where',
      "category = 'title' OR PRICE < 50",
      '--where',
      "md5(title) < '8'",
    ] as const
    const { advice, filters }: Tuning = await acornctlJson(database, ...line)
    expect(filters[0]).toMatchObject({ matches: 3000, selectivity: 0.5 })
    expect(advice.include.columns).toEqual(['price'])
    await follow(database, advice.include.command!)
    expect(await acornctlJson(database, 'index list')).toMatchObject([
      { include: ['category', 'price'], options: { m: '8' } },
    ])
    expect((await acornctlJson(database, ...line)).advice.include.columns).toEqual([])
  })

  test('under a distance threshold it measures both ways of stopping', async () => {
    const line = 'tune --table items --queries 3 --max-distance 1.5 --where'
    // Rows match only while the setting is on, which shows that it reached the server.
    const { filters, advice }: Tuning = await acornctlJson(
      database,
      `${line}`,
      "current_setting('acorn.exact_threshold') = 'on'",
    )
    expect(filters[0]!.approximateThreshold!.recall).toBeLessThan(filters[0]!.points[0]!.recall)
    expect(advice.exactThreshold).toMatchObject([{ value: true }])
  })

  test.each([
    ['--metric l1', 'acornctl index create --table public.items --metric l1'],
    ['--where colour=1', 'column "colour" does not exist'],
    ['--chart tune.png', 'SVG'],
    ['--chart missing/tune.svg', 'cannot write missing/tune.svg'],
    ['--recall 95', 'at most 1'],
  ])('%s fails before measuring', async (flags, message) => {
    expect(await acornctlError(database, `tune --table items ${flags}`)).toContain(message)
  })
})

describe('the advice', () => {
  const index = { schema: 'public', name: 'near', partitionBy: null } as never
  /** A first number below 1 is a value of acorn.recall. */
  const curveOf = (
    selectivity: number,
    ...points: [efSearch: number, recall: number, medianMs: number][]
  ): FilterCurve => {
    const measured = points.map(([efSearch, recall, medianMs]) => ({
      efSearch,
      recall,
      medianMs,
      recallError: 0.01,
      p95Ms: 9,
      distanceComputations: efSearch || 50,
      strategy: 'graph',
    }))
    return {
      where: '',
      matches: 9,
      selectivity,
      exactMs: 9,
      usesIndex: true,
      include: [],
      points: measured.filter(({ efSearch }) => Number.isInteger(efSearch)),
      recallPoints: measured
        .filter(({ efSearch }) => !Number.isInteger(efSearch))
        .map(({ efSearch, ...point }) => ({ ...point, setting: efSearch })),
    }
  }
  const adviceFor = (...curve: Parameters<typeof curveOf>) =>
    advise([curveOf(...curve)], { index, gamma: 8, recall: 0.95 })

  test('keeps a default that is good enough', () => {
    expect(adviceFor(0.05, [0, 0.98, 1.2], [10, 0.97, 1])).toMatchObject({
      efSearch: [{ value: 0 }],
      gamma: { value: 8 },
    })
  })

  test('fixes the width when that is much faster, with a margin for the sample', () => {
    expect(adviceFor(1, [0, 1, 4], [10, 0.955, 1], [20, 0.98, 2]).efSearch).toMatchObject([{ value: 20 }])
  })

  test('prefers a higher acorn.recall to a fixed width that is no faster', () => {
    expect(adviceFor(1, [0, 0.9, 1], [0.98, 0.955, 1.5], [0.99, 0.97, 2], [80, 0.99, 2])).toMatchObject({
      recall: [{ value: 0.99, command: 'SET LOCAL acorn.recall = 0.99' }],
      efSearch: [{ value: 0 }],
    })
  })

  test('lowers acorn.recall only for a clear gain', () => {
    expect(adviceFor(1, [0, 1, 4], [0.8, 0.97, 2]).recall).toMatchObject([{ value: 0.8 }])
    expect(adviceFor(1, [0, 1, 4], [0.8, 0.97, 3.5]).recall).toMatchObject([{ value: null }])
  })

  test('does not take noise in the times for a gain', () => {
    expect(adviceFor(1, [0, 0.97, 4], [80, 0.99, 2]).efSearch).toMatchObject([{ value: 0 }])
  })

  test('widens the beam, and keeps gamma, for a narrow filter that misses', () => {
    expect(adviceFor(0.08, [0, 0.8, 1], [80, 0.99, 5])).toMatchObject({
      efSearch: [{ value: 80 }],
      gamma: { value: 8 },
    })
  })

  test('leaves ACORN-1 only for a filter under which lists are read', () => {
    const gammaFor = (selectivity: number) =>
      advise([curveOf(selectivity, [0, 0.98, 1])], { index, gamma: 1, recall: 0.95 }).gamma
    expect(gammaFor(0.08)).toMatchObject({ value: 8, command: 'acornctl index rebuild public.near --gamma 8' })
    expect([gammaFor(0.05).value, gammaFor(1).value]).toEqual([1, 1])
  })

  test('admits that no width reaches the target', () => {
    expect(adviceFor(1, [0, 0.5, 1], [10, 0.6, 2])).toMatchObject({ efSearch: [{ value: null }], gamma: { value: 8 } })
  })
})
