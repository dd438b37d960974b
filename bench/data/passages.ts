import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { cachedFolder } from './cache.js'
import { runPython } from './python.js'
import { type Source, sourceIn } from './source.js'

export type Passage = {
  /** The Debian package that the text comes from. */
  source: string
  document: number
}

const WIDE_ROWS = 200_000

const embedded = () => cachedFolder('passages', (folder) => runPython('make_passages.py', [folder]))

/** Half a million 768-d embeddings of passages. Documents are in random order, and a document's rows are adjacent. */
export function passages(): Source<Passage> {
  return sourceIn(embedded())
}

export function passageTexts(): string[] {
  return JSON.parse(readFileSync(join(embedded(), 'texts.json'), 'utf8'))
}

/** The first of the same rows, lifted to 1,536 dimensions by a fixed random tanh layer. */
export function widePassages(): Source<Passage> {
  const lift = (folder: string) => runPython('make_wide.py', [embedded(), folder, String(WIDE_ROWS)])
  return { ...sourceIn(cachedFolder('wide-passages', lift)), attributes: passages().attributes }
}
