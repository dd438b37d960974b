import { type Generated, type GeneratedAlways, Kysely } from 'kysely'
import { AcornDialect, createPool, type MigratorOptions, type Vector } from 'kysely-acorn'
import * as tables from '../migrations/001_tables.js'
import * as permissions from '../migrations/002_permissions.js'
import * as index from '../migrations/003_index.js'

export interface Database {
  tenants: { id: Generated<number>; name: string }
  members: { id: Generated<number>; tenant_id: number; name: string; token_hash: Buffer }
  documents: { id: Generated<number>; tenant_id: number; author_id: number; title: string; restricted: boolean }
  grants: { tenant_id: number; member_id: number; document_id: number }
  chunks: {
    id: Generated<number>
    tenant_id: number
    document_id: number
    content: string
    words: GeneratedAlways<string>
    embedding: Vector
  }
}

export const MIGRATIONS: MigratorOptions = {
  migrations: {
    getMigrations: async () => ({ '001_tables': tables, '002_permissions': permissions, '003_index': index }),
  },
}

export function openDatabase(connectionString: string): Kysely<Database> {
  const pool = createPool({ connectionString })
  pool.on('error', (error) => console.error(`lost an idle connection: ${error.message}`))
  return new Kysely<Database>({ dialect: new AcornDialect({ pool }) })
}
