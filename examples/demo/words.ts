import { Kysely } from 'kysely'
import { AcornDialect, createAcornExtension, createAcornIndex, loadRows, type Vector } from 'kysely-acorn'
import type pg from 'pg'
import type { GloveWords } from '../../bench/data/glove.js'
import { vectorAt } from '../../bench/data/vecs.js'
import type { ProgressBar } from '../../ts-client/src/cli/progress-bar.js'
import { timed } from '../../ts-client/src/inspect/recall.js'
import { formatCount, formatDuration } from '../../ts-client/src/text/format.js'

export interface Dictionary {
  /** `rank` is 1 for the most frequent word. */
  words: { word: string; rank: number; letters: number; embedding: Vector }
}

/** Fills the table `words` and indexes it, as an application would. */
export async function indexWords(pool: pg.Pool, glove: GloveWords, bar: ProgressBar): Promise<Kysely<Dictionary>> {
  const db = new Kysely<Dictionary>({ dialect: new AcornDialect({ pool }) })
  await createAcornExtension(db)

  const rows = glove.words.map((word, row) => ({
    word,
    rank: row + 1,
    letters: [...word].length,
    embedding: vectorAt(glove.vectors, row),
  }))
  const loaded = await loadRows(pool, rows, {
    table: 'words',
    primaryKey: 'word',
    types: { word: 'text', rank: 'integer', letters: 'integer' },
    onProgress: (progress) => bar.update({ label: 'loading', done: progress.rows, total: rows.length }),
  })
  bar.finish()
  const size = `${formatCount(loaded.rows)} words of ${glove.vectors.dimensions} dimensions`
  bar.note(`Loaded ${size} in ${formatDuration(loaded.seconds * 1000)}.`)

  const index = createAcornIndex(db, 'words_embedding_idx')
    .on('words')
    .column('embedding', 'cosine')
    .include(['word', 'rank', 'letters'])
  const built = await timed(() =>
    index.execute({ onProgress: ({ phase, done, total }) => bar.update({ label: phase, done, total }) }),
  )
  bar.finish()
  bar.note(`Built the index in ${formatDuration(built.milliseconds)}.`)
  return db
}
