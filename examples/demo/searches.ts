import { type Kysely, sql } from 'kysely'
import { cosineDistance, measureRecall } from 'kysely-acorn'
import { formatCount, formatDuration, formatPercent } from '../../ts-client/src/text/format.js'
import type { Dictionary } from './words.js'

export interface Search {
  title: string
  near: string
  where?: string
}

export const SEARCHES: readonly Search[] = [
  { title: 'No filter', near: 'guitar' },
  { title: 'A range: long words', near: 'ocean', where: 'letters BETWEEN 11 AND 14' },
  { title: 'A regular expression', near: 'kitchen', where: "word ~ '^[a-z]+ing$'" },
  { title: 'A rare filter: the commonest words', near: 'astronaut', where: 'rank <= 1000' },
  { title: 'Any SQL: palindromes', near: 'boat', where: 'letters >= 4 AND word = reverse(word)' },
]

const LIMIT = 10

/** Runs a search with the index and without it, and says how the two compare. */
export async function describeSearch(db: Kysely<Dictionary>, { title, near, where }: Search): Promise<string> {
  const heading = `${title}\n  nearest to "${near}"${where ? ` WHERE ${where}` : ''}`
  const target = await db.selectFrom('words').select('embedding').where('word', '=', near).executeTakeFirst()
  if (!target) return `${heading}\n  "${near}" is not among the words that were loaded`

  const matching = db.selectFrom('words').$if(where !== undefined, (all) => all.where(sql.raw<boolean>(where!)))
  const query = matching
    .select((eb) => ['word', cosineDistance(eb.ref('embedding'), target.embedding).as('distance')])
    .orderBy('distance')
    .limit(LIMIT)
  const { rows, strategy, milliseconds, exactMilliseconds, recall } = await measureRecall(db, query)

  const count = async (from: typeof matching) =>
    Number((await from.select((eb) => eb.fn.countAll().as('n')).executeTakeFirstOrThrow()).n)
  const matches = await count(matching)
  const share = formatPercent(matches / (await count(db.selectFrom('words'))))
  return [
    `${heading}  (${formatCount(matches)} rows match, ${share})`,
    `  ${rows.map((row) => row.word).join(', ')}`,
    `  strategy ${strategy}, ${formatDuration(milliseconds)} (exact search ${formatDuration(exactMilliseconds)}), recall ${recall.toFixed(2)}`,
  ].join('\n')
}
