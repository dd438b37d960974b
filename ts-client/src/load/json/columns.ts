import { excerpt, LoadError, type Note, rowError } from '../errors.js'
import { BATCH_ROWS, batchOfColumns, JsonText, type Source, type SourceColumn } from '../source.js'
import { toText } from '../values/scalars.js'
import { entriesOf, type Member } from './shape.js'

type Column = SourceColumn & { values: unknown[] }

const itemsOf = (member: Member | undefined) => entriesOf(member?.value).map(([, item]) => item)

/** A data frame's index is data, unless it only counts the rows. */
function indexColumn(keys: readonly unknown[]): Column[] {
  if (keys.every((key, row) => toText(key) === String(row))) return []
  const whole = keys.every((key) => /^(?:0|[1-9]\d*)$/.test(toText(key)))
  return [{ name: 'key', role: 'unnamed', values: keys.map((key) => (whole ? new JsonText(toText(key)) : key)) }]
}

/** `{"id": {"1": 2, "2": 3}, ...}`, as pandas writes by default. */
function fromObjects(members: readonly Member[]): Column[] {
  const maps = members.map(({ value }) => new Map(entriesOf(value)))
  const keys = [...new Set(maps.flatMap((map) => [...map.keys()]))]
  const columns = members.map(({ key: name }, at) => ({ name, values: keys.map((key) => maps[at]?.get(key)) }))
  return [...(members.some(({ key }) => key === 'key') ? [] : indexColumn(keys)), ...columns]
}

/** `{"columns": [...], "index": [...], "data": [[...], ...]}`, pandas' split form. */
function fromSplit(member: (key: string) => Member | undefined): Column[] {
  const names = itemsOf(member('columns')).map(toText)
  const rows = itemsOf(member('data')).map((row) => entriesOf(row))
  const odd = rows.findIndex((row) => row.length !== names.length)
  if (odd >= 0) throw rowError(odd + 1, `the row has ${rows[odd]?.length} values for ${names.length} columns`)
  const columns = names.map((name, at) => ({ name, values: rows.map((row) => row[at]?.[1]) }))
  return [...indexColumn(itemsOf(member('index'))), ...columns]
}

/** `{"ids": [...], "embeddings": [[...], ...]}`, as Chroma gives. A value that is no list goes into every row. */
function fromLists(members: readonly Member[]): Column[] {
  // Chroma's "included" names the other members.
  const isIndex = ({ key, value }: Member) =>
    key === 'included' && entriesOf(value).every(([, name]) => members.some((other) => other.key === name))
  const kept = members.filter((member) => member.value !== null && !isIndex(member))
  const lists = kept.map((member) => (member.start[0] === '[' ? itemsOf(member) : undefined))
  const length = lists.find(Boolean)?.length
  if (length === undefined) throw new LoadError('--json-layout columns does not apply: the object holds no lists')
  return kept.map(({ key: name, value }, at) => ({ name, values: lists[at] ?? Array(length).fill(value) }))
}

/** The rows of an object that has a member for each column. */
export function columnsSource(members: readonly Member[], note: Note): Omit<Source, 'strings' | 'repeatable'> {
  const member = (name: string) => members.find(({ key }) => key === name)
  const isSplit =
    member('columns') && /^\[[[\]]/.test(member('data')?.start ?? '') && members.length === (member('index') ? 3 : 2)
  const areObjects = members.every(({ start }) => start[0] === '{')
  const columns = isSplit ? fromSplit(member) : areObjects ? fromObjects(members) : fromLists(members)
  const count = columns[0]?.values.length ?? 0
  const odd = columns.find(({ values }) => values.length !== count)
  if (odd) {
    throw new LoadError(
      `${excerpt(columns[0]?.name ?? '')} has ${count} items and ${excerpt(odd.name)} has ${odd.values.length}, so they are not the columns of one table; pass --records-key, or --json-layout record`,
    )
  }
  note('read the top-level object as columns (--json-layout names another reading)')
  return {
    unit: 'row',
    columns: columns.map(({ name, role }) => ({ name, role })),
    async *read() {
      for (let first = 0; first < count; first += BATCH_ROWS) {
        const slices = columns.map(({ values }) => values.slice(first, first + BATCH_ROWS))
        yield batchOfColumns(slices, Math.min(BATCH_ROWS, count - first), first)
      }
    },
  }
}
