import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { brotliDecompressSync } from 'node:zlib'
import type { Cluster, Database } from '../../harness/index.js'
import { relationFile } from '../index-file.js'

/** A fixture is `schema.sql` and one compressed file for each table and index. */
export function fixtureDirectory(version: number): string {
  return join(import.meta.dirname, `version-${version}`)
}

export function storedRelations(version: number): Map<string, Buffer> {
  const directory = fixtureDirectory(version)
  const names = readdirSync(directory).filter((name) => name.endsWith('.br'))
  return new Map(names.map((name) => [name.slice(0, -3), brotliDecompressSync(readFileSync(join(directory, name)))]))
}

/** Creates the fixture's relations and puts the stored files in their place, as pg_upgrade would. */
export async function restoreFixture(cluster: Cluster, version: number): Promise<Database> {
  const db = await cluster.createDatabase()
  await db.query(readFileSync(join(fixtureDirectory(version), 'schema.sql'), 'utf8'))
  const files = []
  for (const [name, bytes] of storedRelations(version))
    files.push({ path: await relationFile(cluster, db, name), bytes })
  await db.close()
  await cluster.stop()
  for (const { path, bytes } of files) writeFileSync(path, bytes)
  await cluster.start()
  await db.query('ANALYZE')
  return db
}
