import fc from 'fast-check'
import { describe, expect, test } from 'vitest'
import { createMatrix, vectorAt } from '../../bench/data/vecs.js'
import { isPlainlyShort } from '../../bench/measure/measure.js'
import { timingOf, turnLength } from '../../bench/measure/race.js'
import { componentSizes, matchingNeighbors } from '../../bench/measure/subgraph.js'
import { EF_GRID, tune } from '../../bench/measure/tune.js'
import { fillBlocks } from '../../bench/report/blocks.js'
import { describeSet, speedup, withSpread } from '../../bench/report/format.js'
import { manualPages } from '../../bench/report/index.js'
import { project } from '../../bench/report/sizing-blocks.js'
import { isMet } from '../../bench/report/target.js'
import { Results } from '../../bench/results.js'
import { exactSearch, recallOf } from '../../bench/workload/exact.js'
import { assignTenants, nearestInSize, tally } from '../../bench/workload/tenants.js'
import { sequence, uniform } from '../data/random.js'

const dot = (a: Float32Array, b: Float32Array) => a.reduce((sum, value, i) => sum + value * b[i]!, 0)
const DISTANCES = {
  l2: (a: Float32Array, b: Float32Array) => dot(a, a) - 2 * dot(a, b) + dot(b, b),
  cosine: (a: Float32Array, b: Float32Array) => 1 - dot(a, b) / Math.sqrt(dot(a, a) * dot(b, b)),
}

describe('exact search', () => {
  test.each(['l2', 'cosine'] as const)('ranks by %s as a full sort does', (metric) => {
    for (const dimensions of [3, 8, 21]) {
      const base = createMatrix(301, dimensions)
      base.values.set(base.values.map((_, n) => uniform(dimensions, n) - 0.5))
      const query = vectorAt(base, 300)
      const ids = sequence(300).filter((id) => id % 3 > 0)
      const distance = (id: number) => DISTANCES[metric](query, vectorAt(base, id))
      const nearest = ids.toSorted((a, b) => distance(a) - distance(b)).slice(0, 10)
      expect(exactSearch(base, ids, [query], metric, 10)).toEqual([{ count: 10, ids: nearest }])
    }
  })

  test('accepts any row that ties with the last, and no row twice', () => {
    const base = { rows: 5, dimensions: 1, values: Float32Array.of(0, 1, -1, 1, 2) }
    const [truth] = exactSearch(base, sequence(5), [Float32Array.of(0)], 'l2', 2)
    const recalls = [[0, 3], [0, 2], [0, 4], [0, 0], [0]].map((returned) => recallOf(returned, truth!))
    expect(recalls).toEqual([1, 1, 0.5, 0.5, 0.5])
  })
})

test('tuning finds the lowest ef_search of the grid that reaches the target', async () => {
  const property = fc.asyncProperty(fc.integer({ min: 1, max: 1200 }), async (needed) => {
    const { best } = await tune(async (ef) => ({ recall: ef >= needed ? 0.95 : 0.94 }))
    expect(best.ef).toBe(EF_GRID.find((ef) => ef >= needed) ?? 1000)
  })
  await fc.assert(property, { seed: 1 })
})

test('a subgraph expands only the entries past m_beta, and counts strong components', () => {
  const level = new Map([[1], [0, 2], [3, 4], [2], [0]].map((list, node) => [node, list]))
  expect(matchingNeighbors(level, 1, (node) => node !== 2, 8, 1)).toEqual([0, 3, 4])
  expect(matchingNeighbors(level, 1, (node) => node !== 2, 8, 2)).toEqual([0])
  expect(componentSizes(level)).toEqual([5])
  expect(componentSizes(level.set(4, [])).sort()).toEqual([1, 2, 2])
})

test('a probe is abandoned only when its recall is plainly short', () => {
  const recalls = (count: number, missed: number) => sequence(count).map((n) => (n < missed ? 0.5 : 1))
  const cases = [recalls(10, 10), recalls(40, 6), recalls(40, 30), recalls(400, 100), recalls(400, 40)]
  expect(cases.map((each) => isPlainlyShort(each, 0.95))).toEqual([false, false, true, true, false])
})

test('a turn runs every query that it can afford, in whole cycles', () => {
  expect([1, 2, 20, 5000].map((ms) => turnLength(ms, 400, 0.6, 12))).toEqual([400, 300, 24, 12])
  expect(
    timingOf([
      [1, 3],
      [3, 5],
      [2, 4],
    ]),
  ).toEqual({ ms: 3, spread: 1, p50: 3, p99: 5, timed: 6 })
})

test('tenants have Zipf sizes, own whole documents, and keep mostly to one source', () => {
  const rows = sequence(40_000).map((n) => ({ source: `s${(n >> 1) % 4}`, document: n >> 1 }))
  const tenants = assignTenants(rows)
  const sizes = tally(tenants)
  expect(rows.every((_, n) => tenants[n] === tenants[n ^ 1])).toBe(true)
  expect(nearestInSize(sizes, 0.1 * rows.length, 2)).toEqual([0, 1])
  expect(sizes.get(0)! / rows.length).toBeCloseTo(0.1, 1)
  const atHome = sequence(50).map((tenant) => {
    const sources = tally(rows.filter((_, n) => tenants[n] === tenant).map(({ source }) => source))
    return Math.max(...sources.values()) / sizes.get(tenant)!
  })
  expect(atHome.filter((share) => share > 0.7).length).toBeGreaterThan(45)
})

describe('the report', () => {
  test('the manual has the figures of the kept results', () => {
    for (const { text, filled } of manualPages()) expect(text).toBe(filled)
  })

  test.each([
    [2.8349, 0.21, '2.8 ± 0.2'],
    [2.8349, 0, '2.83 ± 0.03'],
    [144.4, 12, '140 ± 10'],
    [0.4321, 0.9, '0.43 ± 0.90'],
    [6543, 310, '6,500 ± 300'],
  ])('cuts %d at the digit that a spread of %d leaves', (value, spread, shown) => {
    expect(withSpread(value, spread)).toBe(shown)
  })

  test('names an earlier release and a busy machine', () => {
    const run = { set: { title: 'A|B', dimensions: 8 }, rows: 1000, version: '0.0.1', backgroundCores: 1.5 }
    expect(describeSet(run as any)).toBe('A\\|B, 1,000 × 8 (acorn 0.0.1, busy machine)')
  })

  test('gives no credit for speed below the target recall', () => {
    const meets = (recall: number) => {
      const value = speedup({ recall, ms: 1 }, { recall: 1, ms: 20 })
      return isMet({ measure: '', value, bound: 10, atLeast: true, show: String })
    }
    expect([meets(0.95), meets(0.94)]).toEqual([true, false])
  })

  test('replaces stale figures, and refuses an unknown table', () => {
    const none = new Results('no such folder', [])
    const page = (name: string, body: string) => `a\n<!-- bench: ${name} -->${body}<!-- /bench -->\nb`
    expect(fillBlocks(page('growth', '12 ms'), none)).toBe(page('growth', '\n\nNot measured.\n\n'))
    expect(() => fillBlocks(page('grwoth', ''), none)).toThrow('No benchmark table is called "grwoth"')
  })

  test('shards by memory or by rows, whichever needs more', () => {
    const shards = (heapBytes: number) => project({ indexBytes: 500, heapBytes, buildSeconds: 1e-4 }, 1e6, 1, 1e9)
    expect(shards(500)).toMatchObject({ shards: 10, buildSeconds: 10_000 })
    expect(shards(8000).shards).toBe(42)
  })
})
