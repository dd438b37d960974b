import * as fs from 'node:fs'
import { delimiter, join } from 'node:path'
import { expect } from 'vitest'
import { temporaryFolder } from '../client/acornctl.js'
import { followSections, type Reader } from '../client/manual.js'
import { exec, write } from '../client/project.js'
import { checkout, type Database, useCluster } from '../harness/index.js'

/** A new project and database, in which to follow a page of docs/ecosystems. */
export interface Trial {
  database: Database
  folder: string
  write(path: string, text: string): void
  run(...command: string[]): Promise<string>
  /** The printed text by heading. `within` limits the page to one part of it. */
  follow(page: string, options?: Pick<Reader, 'before' | 'within'>): Promise<Record<string, string>>
  /** The plan of each AcornScan that has run in this trial. */
  scans(): string[]
}

/** The packages' own reports to their makers are turned off. */
const QUIET = { CHECKPOINT_DISABLE: '1', LANGSMITH_TRACING: 'false', npm_config_offline: 'true' }

/** A server that logs every plan, which shows whether a package's own SQL used the index. */
export function useTrials(): (packages: string, env?: Record<string, string>) => Promise<Trial> {
  const cluster = useCluster({
    settings: {
      session_preload_libraries: 'auto_explain',
      'auto_explain.log_min_duration': 0,
      'auto_explain.log_nested_statements': true,
      'auto_explain.log_parameter_max_length': 0,
    },
  })
  return async (packages, variables) => {
    const database = await cluster.createDatabase({ extensions: [] })
    const folder = temporaryFolder()
    const logStart = cluster.log().length
    const installed = join(checkout, 'test/ecosystems', packages)
    fs.symlinkSync(join(installed, 'node_modules'), join(folder, 'node_modules'))
    write(join(folder, 'package.json'), '{ "type": "module" }')
    const programs = [join(installed, '.venv/bin'), join(checkout, 'node_modules/.bin'), process.env.PATH]
    const env = { ...QUIET, ...variables, PATH: programs.join(delimiter), DATABASE_URL: database.url }
    return {
      database,
      folder,
      write: (path, text) => write(join(folder, path), text),
      run: (...command) => exec(folder, command, env),
      follow: (page, options) => followSections(`ecosystems/${page}`, { folder, database, env, ...options }),
      scans: () =>
        cluster
          .log()
          .slice(logStart)
          .match(/AcornScan.*(\n\t.*)*/g) ?? [],
    }
  }
}

/** Rows for the table `chunks` of the pages on ORMs. Returns the exact answer to their search. */
export async function fillChunks(database: Database): Promise<number[]> {
  await database.query(`SELECT setseed(0.5);
    INSERT INTO chunks (tenant, kind, embedding)
    SELECT n % 10, (ARRAY['note', 'mail', 'page'])[n % 3 + 1], ARRAY[random(), random(), random()]
    FROM generate_series(1, 6000) n; ANALYZE chunks`)
  return database.value(`SELECT ARRAY(SELECT id::int FROM chunks WHERE tenant = 7 AND kind = 'note'
    ORDER BY (embedding <=> '[0.2, 0.8, 0.3]') + 0 LIMIT 10)`)
}

/** Follows a page on an ORM: its search gives the exact answer from the index, which nothing then replaces. */
export async function expectOrmPage(trial: Trial, page: string): Promise<Record<string, string>> {
  const index = () =>
    trial.database.rows("SELECT oid, pg_get_indexdef(oid) AS sql FROM pg_class WHERE relname = 'chunks_embedding_idx'")
  let exact: number[] = []
  let created: unknown
  const fill = async () => {
    exact = await fillChunks(trial.database)
    created = await index()
  }
  const printed = await trial.follow(page, { before: { 'A search': fill } })
  expect(JSON.parse(printed['A search']!)).toEqual(exact)
  expectIndexFilter(trial, 'tenant', 'kind')
  expect(created).toMatchObject([{ sql: expect.stringContaining('acorn (tenant, embedding vector_cosine_ops, kind)') }])
  expect(await index()).toEqual(created)
  return printed
}

/** One search has run, on the index, with each of these in a filter that the index applies. */
export function expectIndexFilter(trial: Trial, ...names: string[]): void {
  expect(trial.scans()).toHaveLength(1)
  for (const name of names) expect(trial.scans()[0]).toMatch(new RegExp(`Index Filter: .*${name}`))
}

// The frameworks' pages search passages named "passage N". The model that stands in for the reader's puts
// them along an arc in the order of N, so the nearest to passage 7 are the first that pass the filter.
export const PASSAGES = 3000

/** Passage N has the team `t(N % 10)` and the year `2020 + N % 3`. The pages ask for t7 from 2022 on. */
export const NEAREST_PASSAGES = Array.from({ length: 10 }, (_, at) => `passage ${17 + 30 * at}`)
