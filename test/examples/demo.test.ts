import fc from 'fast-check'
import { expect, test } from 'vitest'
import { createMatrix } from '../../bench/data/vecs.js'
import { describeSearch, SEARCHES } from '../../examples/demo/searches.js'
import { indexWords } from '../../examples/demo/words.js'
import { ProgressBar } from '../../ts-client/src/cli/progress-bar.js'
import { useDatabase } from '../harness/index.js'

const database = useDatabase({ extensions: [] })

test('each search of the demo prints ten words that match its filter, with strategy, time and recall', async () => {
  const stems = fc.sample(fc.stringMatching(/^[a-z]{3,9}$/), { seed: 1, numRuns: 1000 })
  const forms = stems.flatMap((stem) => [stem, `${stem}ing`, stem + [...stem].reverse().join('')])
  const words = [...new Set([...SEARCHES.map((search) => search.near), ...forms])]
  const vectors = createMatrix(words.length, 8)
  vectors.values.set(fc.sample(fc.noBias(fc.integer({ min: -99, max: 99 })), { seed: 2, numRuns: words.length * 8 }))

  let progress = ''
  const db = await indexWords(
    database.pool,
    { words, vectors },
    new ProgressBar({ write: (text) => (progress += text) }),
  )
  expect(progress).toMatch(/Loaded [\d,]+ words of 8 dimensions.*Built the index/s)

  for (const search of SEARCHES) {
    const [, , found, figures] = (await describeSearch(db, search)).split('\n')
    const matching = `SELECT count(*)::int FROM words WHERE word = ANY($1) AND ${search.where ?? 'true'}`
    expect(await database.value(matching, [found!.trim().split(', ')])).toBe(10)
    expect(figures).toMatch(/strategy .+, [\d.]+ m?s \(exact search .+\), recall (0\.9|1\.0)0$/)
  }
  expect(await describeSearch(db, { title: '', near: '?' })).toContain('"?" is not among the words')
})
