// `make demo`: filtered searches over GloVe's words, in a server that stays up until `make demo-stop`.
import { join } from 'node:path'
import { parseArgs } from 'node:util'
import { gloveWords } from '../../bench/data/glove.js'
import { ProgressBar } from '../../ts-client/src/cli/progress-bar.js'
import { errorMessage } from '../../ts-client/src/error.js'
import { describeSearch, SEARCHES } from './searches.js'
import { removeDemoServer, startDemoServer } from './server.js'
import { indexWords } from './words.js'

async function runDemo(limit?: number) {
  const glove = gloveWords(limit)
  const cluster = await startDemoServer()
  const { pool } = cluster.database()
  console.log(`Started a throwaway PostgreSQL ${cluster.major}. The data is GloVe (Pennington, Socher and Manning).`)

  // The server is detached, so it would outlive an interrupted demo.
  process.once('SIGINT', () => void removeDemoServer().finally(() => process.exit(130)))
  try {
    const db = await indexWords(pool, glove, new ProgressBar(process.stderr))
    for (const search of SEARCHES) console.log(`\n${await describeSearch(db, search)}`)
  } catch (error) {
    await cluster.stop()
    throw new Error(`${errorMessage(error)}\nThe server's log is ${join(cluster.directory, 'server.log')}`)
  } finally {
    await cluster.disconnect()
  }

  console.log(`
The server is still running. Open psql on it:

  ${join(cluster.binDirectory, 'psql')} ${cluster.url}

  SELECT word FROM words WHERE word LIKE 's%' AND rank < 20000
  ORDER BY embedding <=> (SELECT embedding FROM words WHERE word = 'winter') LIMIT 10;

Remove it with: make demo-stop`)
}

async function main() {
  const { values } = parseArgs({ options: { words: { type: 'string' }, stop: { type: 'boolean' } } })
  if (values.stop) return removeDemoServer()
  if (values.words !== undefined && !/^[1-9]\d*$/.test(values.words)) {
    throw new Error(`--words takes the number of words to load, not "${values.words}"`)
  }
  await runDemo(values.words === undefined ? undefined : Number(values.words))
}

main().catch((error) => {
  console.error(`error: ${errorMessage(error)}`)
  process.exitCode = 1
})
