// `make example`: sets the service up on the demo's server, and asks it a few questions over HTTP.
import { once } from 'node:events'
import type { AddressInfo } from 'node:net'
import { join } from 'node:path'
import { parseArgs } from 'node:util'
import { migrateUp } from 'kysely-acorn'
import { cacheDirectory } from '../../test/harness/installation.js'
import { freshDemoDatabase } from '../demo/server.js'
import { MIGRATIONS, openDatabase } from './src/database.js'
import { loadModel } from './src/model.js'
import { addSample } from './src/sample.js'
import type { Page } from './src/search.js'
import { createService } from './src/service.js'

const QUESTIONS = [
  { about: 'By meaning, with no word in common', member: 'cleo', q: 'how much vacation do I get' },
  { about: 'The same question in another tenant', member: 'dev', q: 'how much vacation do I get' },
  { about: 'By an exact word', member: 'cleo', q: 'E41' },
  { about: 'A restricted document, with a grant', member: 'ben', q: 'will salaries go up' },
  { about: 'The same question with no grant', member: 'cleo', q: 'will salaries go up' },
  { about: 'Its second page', member: 'cleo', q: 'will salaries go up', page: 2 },
]

async function main(): Promise<void> {
  const { values } = parseArgs({ options: { serve: { type: 'boolean' }, url: { type: 'string' } } })
  console.error('Loading all-MiniLM-L6-v2. The first run downloads it (90 MB).')
  const embed = await loadModel(join(cacheDirectory(), 'models'))
  const db = openDatabase(values.url ?? (await freshDemoDatabase('retrieval')))
  const service = createService(db, embed)
  try {
    await migrateUp(db, MIGRATIONS)
    const members = await addSample(db, embed)
    await once(service.listen(0, '127.0.0.1'), 'listening')
    const origin = `http://127.0.0.1:${(service.address() as AddressInfo).port}`
    const authorization = (name: string) => `Bearer ${members.get(name)!.token}`

    for (const { about, member, q, page = 1 } of QUESTIONS) {
      const url = `${origin}/search?${new URLSearchParams({ q, page: String(page), size: '2' })}`
      const response = await fetch(url, { headers: { authorization: authorization(member) } })
      if (!response.ok) throw new Error(await response.text())
      const { hits } = (await response.json()) as Page
      console.log(`\n${about}. ${member} asks "${q}":`)
      for (const { title, content } of hits) console.log(`  ${title}: ${content}`)
    }

    if (!values.serve) return
    console.log('\nListening until Ctrl-C. Ask as each member:\n')
    for (const name of members.keys()) {
      console.log(`  curl -H 'Authorization: ${authorization(name)}' '${origin}/search?q=sick+leave'  # ${name}`)
    }
    await once(process, 'SIGINT')
  } finally {
    service.close().closeAllConnections()
    await db.destroy()
  }
}

main().catch((error: Error) => {
  console.error(`error: ${error.message}`)
  process.exitCode = 1
})
