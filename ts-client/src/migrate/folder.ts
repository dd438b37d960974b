import { existsSync } from 'node:fs'
import { mkdir, readdir, readFile, writeFile } from 'node:fs/promises'
import { join, resolve } from 'node:path'
import { AcornError, errorCode, errorMessage } from '../error.js'
import type { Migration } from './migrator.js'

const MIGRATION_FILE = /^(?!\.)(.+)(?<!\.d)\.[cm]?[jt]s$/

/** Imports each JavaScript or TypeScript file of a folder, named as Kysely's own provider names it. */
export async function readMigrationFolder(folder: string): Promise<Record<string, Migration>> {
  const files = await readdir(folder).catch((cause: unknown) => {
    if (errorCode(cause) !== 'ENOENT') throw cause
    throw new AcornError(`there is no migration folder "${folder}"`, {
      hint: 'Start one with: acornctl migrate make NAME',
      cause,
    })
  })
  const { createJiti } = await import('jiti')
  const loader = createJiti(resolve(folder, 'index.js'))
  const migrations = new Map<string, Migration>()
  for (const file of files.sort()) {
    const name = MIGRATION_FILE.exec(file)?.[1]
    if (name === undefined) continue
    if (migrations.has(name)) throw new AcornError(`two files in "${folder}" hold the migration ${name}`)
    const exported = await loader
      .import<Partial<Migration> & { default?: Partial<Migration> }>(resolve(folder, file))
      .catch((cause: unknown) => {
        throw new AcornError(`cannot load migration ${file}: ${errorMessage(cause)}`, { cause })
      })
    const migration = [exported.default, exported].find((candidate) => typeof candidate?.up === 'function')
    // As in Kysely, a file with no `up` is a module that migrations share.
    if (migration) migrations.set(name, migration as Migration)
  }
  return Object.fromEntries(migrations)
}

/** The text of each migration file. A folder that does not exist yet has none. */
export async function readMigrationTexts(folder: string): Promise<string[]> {
  const files = existsSync(folder) ? await readdir(folder) : []
  return Promise.all(
    files.filter((file) => MIGRATION_FILE.test(file)).map((file) => readFile(join(folder, file), 'utf8')),
  )
}

/** Writes a migration under a name that sorts by time, and returns its path. */
export async function writeMigrationFile(folder: string, title: string, source: string): Promise<string> {
  const slug = title.match(/[\p{L}\p{N}]+/gu)?.join('_')
  if (!slug) throw new AcornError(`a migration's name needs a letter or a digit: ${JSON.stringify(title)}`)
  const stamp = new Date().toISOString().replace(/\D/g, '')
  const path = join(folder, `${stamp}_${slug}.ts`)
  await mkdir(folder, { recursive: true })
  await writeFile(path, source, { flag: 'wx' })
  return path
}
