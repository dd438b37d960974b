import { sequence } from '../../test/data/random.js'
import type { Source } from '../data/source.js'
import { type Attributes, type Column, lazy } from './data-set.js'
import { cycle } from './synthetic.js'

type Rows = Source<Record<string, unknown>>

function columnsOf(source: Rows, columns: Omit<Column, 'value'>[]): Column[] {
  const rows = lazy(source.attributes)
  return columns.map((column) => ({ ...column, value: (row) => rows()[row]?.[column.name] }))
}

const each = (values: unknown[]) => values.map((value) => [value])

export function gloveAttributes(source: Rows): Attributes {
  return {
    columns: columnsOf(source, [
      { name: 'word', type: 'text', index: 'trigram' },
      { name: 'rank', type: 'integer', index: 'btree' },
    ]),
    filters: [
      cycle('rank', 'most frequent words', 'rank <= $1', each([5000, 10_000, 20_000, 50_000])),
      cycle('regex', 'regex on the word', 'word ~ $1', each(['ing$', '^un', 'tion', '^[a-c].*s$', 'ly$', '^.{4}$'])),
    ],
  }
}

export function fashionAttributes(source: Rows): Attributes {
  return {
    columns: columnsOf(source, [{ name: 'class', type: 'integer', index: 'btree' }]),
    filters: [cycle('class', '1 of 10 classes', 'class = $1', each(sequence(10)))],
  }
}

export function packageAttributes(source: Rows): Attributes {
  const sections = ['libs', 'libdevel', 'python', 'doc', 'perl', 'devel', 'utils', 'net', 'games', 'admin']
  const sizes = [
    [0, 50],
    [100, 500],
    [1000, 5000],
    [10_000, 100_000],
  ]
  const tags = [
    ['role::program', 'role::plugin'],
    ['implemented-in::c', 'implemented-in::c++'],
    ['uitoolkit::gtk', 'uitoolkit::qt'],
    ['interface::commandline', 'interface::daemon'],
    ['role::documentation', 'devel::doc'],
  ]
  const patterns = ['librar(y|ies)', '^python', 'server|client', 'tools?\\M', 'development files', '[0-9]']
  return {
    columns: columnsOf(source, [
      { name: 'section', type: 'text', index: 'btree' },
      { name: 'size', type: 'integer', index: 'btree' },
      { name: 'tags', type: 'text[]', index: 'gin' },
      { name: 'description', type: 'text', index: 'trigram' },
    ]),
    filters: [
      cycle('section', 'section', 'section = $1', each(sections)),
      cycle('size', 'size range', 'size BETWEEN $1 AND $2', sizes),
      cycle('tags', 'contains any tag', 'tags && $1', each(tags)),
      cycle('regex', 'regex on the description', 'description ~* $1', each(patterns)),
    ],
  }
}
