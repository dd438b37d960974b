import { below, sequence, uniform } from '../../test/data/random.js'
import { type Matrix, vectorAt } from '../data/vecs.js'
import type { Clusters } from './clusters.js'
import type { Attributes, Filter } from './data-set.js'

const LABELS = 12
export const SCORES = 10_000_000
/** Queries share this many sets of filter values, which bounds the cost of exact search. */
const VARIANTS = 25
const TAGS = 30
const DAYS = 3650
const ADJECTIVES = 'red green blue old new small large bright dark quiet wild calm'.split(' ')
const NOUNS = 'river tower garden bridge forest harbor market valley castle meadow island street'.split(' ')

/** One random stream for each use. */
const STREAM = { label: 1, score: 2, range: 3, tag: 4, day: 5, adjective: 6, noun: 7, number: 8, period: 9 }

export const NO_FILTER: Filter = { name: 'none', title: 'no filter', values: () => [] }

export function cycle(name: string, title: string, where: string, variants: unknown[][]): Filter {
  return { name, title, where, values: (query) => variants[query % variants.length]! }
}

/** A window on a uniform column that `percent` of the rows fall in. */
export function range(percent: number): Filter {
  const width = Math.round((SCORES * percent) / 100)
  const starts = sequence(VARIANTS).map((n) => below(SCORES - width, STREAM.range, n))
  const windows = starts.map((start) => [start, start + width])
  return cycle(`${percent}%`, `range, ${percent}%`, 'score >= $1 AND score < $2', windows)
}

/** The paper's label, ranges, and membership of the cluster nearest to or farthest from the query. */
export function basicAttributes(base: () => Matrix, queries: Matrix, clusters: () => Clusters): Attributes {
  const byCluster = (name: string, which: keyof Clusters): Filter => ({
    name,
    title: `${name} correlation`,
    where: 'cluster = $1',
    values: (query) => [clusters()[which](vectorAt(queries, query))],
    correlated: true,
  })
  const labels = sequence(LABELS).map((label) => [label])
  return {
    columns: [
      { name: 'label', type: 'integer', index: 'btree', value: (row) => below(LABELS, STREAM.label, row) },
      { name: 'score', type: 'integer', index: 'btree', value: (row) => below(SCORES, STREAM.score, row) },
      { name: 'cluster', type: 'integer', index: 'btree', value: (row) => clusters().nearest(vectorAt(base(), row)) },
    ],
    filters: [
      NO_FILTER,
      cycle('label', '1 of 12', 'label = $1', labels),
      ...[50, 20, 3, 1, 0.1, 0.01].map(range),
      byCluster('positive', 'nearest'),
      byCluster('negative', 'farthest'),
    ],
  }
}

const date = (day: number) => new Date(Date.UTC(2015, 0, 1 + day)).toISOString().slice(0, 10)
/** Low numbers are the common tags. */
const tag = (n: number) => `tag${Math.floor(TAGS * uniform(STREAM.tag, n) ** 2)}`

function caption(row: number): string {
  const adjective = ADJECTIVES[below(ADJECTIVES.length, STREAM.adjective, row)]
  return `${adjective} ${NOUNS[below(NOUNS.length, STREAM.noun, row)]} ${below(1000, STREAM.number, row)}`
}

/** Tags, dates and captions, for sets that have no attributes of their own. */
export function richAttributes(): Attributes {
  const tagPairs = sequence(TAGS / 3).map((n) => [[`tag${TAGS / 3 + n}`, `tag${TAGS - 1 - n}`]])
  const years = sequence(VARIANTS)
    .map((n) => below(DAYS - 365, STREAM.period, n))
    .map((day) => [date(day), date(day + 364)])
  const patterns = NOUNS.map((noun, n) => [n % 2 ? `${noun} [1-5]` : `^${ADJECTIVES[n]} .*[02468]$`])
  const tags = (row: number) => [...new Set([tag(3 * row), tag(3 * row + 1), tag(3 * row + 2)])]
  return {
    columns: [
      { name: 'tags', type: 'text[]', index: 'gin', value: tags },
      { name: 'day', type: 'date', index: 'btree', value: (row) => date(below(DAYS, STREAM.day, row)) },
      { name: 'caption', type: 'text', index: 'trigram', value: caption },
    ],
    filters: [
      cycle('tags', 'contains any tag', 'tags && $1', tagPairs),
      cycle('dates', 'dates', 'day BETWEEN $1 AND $2', years),
      cycle('regex', 'regex', 'caption ~ $1', patterns),
    ],
  }
}
