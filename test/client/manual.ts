import * as fs from 'node:fs'
import { join } from 'node:path'
import { checkout, type Database } from '../harness/index.js'
import { exec, write, writeItemsFile } from './project.js'

export interface Reader {
  /** Where files are written and commands run. */
  folder: string
  database: Database
  env?: Record<string, string>
  /** A second-level heading, to follow only its part of the page. */
  within?: string
  /** By a heading of the page: what to do before its section. */
  before?: Record<string, () => Promise<unknown>>
}

const HEADING_OR_BLOCK = /^#+ ([^\n]+)$|^```(\w+)\n(.*?)^```$/gms
const PATH_COMMENT = /^(?:\/\/|#|--) (\S+\.\w+)\n/

/**
 * Does what a page of the manual says. Shell and SQL blocks run in order. A block that begins with a
 * path in a comment is a file. The other TypeScript blocks make one program, which runs last.
 * Returns what was printed, by heading.
 */
export async function followSections(page: string, reader: Reader): Promise<Record<string, string>> {
  const { folder, database, within, before = {} } = reader
  const env = { ...reader.env, DATABASE_URL: database.url }
  const whole = fs.readFileSync(join(checkout, 'docs', `${page}.md`), 'utf8')
  const text = within ? whole.split(/^(?=## )/m).find((part) => part.startsWith(`## ${within}\n`))! : whole
  const printed: Record<string, string> = {}
  let section = ''
  let program = ''
  for (const [, heading, language, code = ''] of text.matchAll(HEADING_OR_BLOCK)) {
    const path = PATH_COMMENT.exec(code)?.[1]
    if (heading) {
      section = heading
      printed[section] ??= ''
      await before[section]?.()
    } else if (path) write(join(folder, path), code)
    else if (language === 'sh') printed[section] += await exec(folder, ['sh', '-ec', code], env)
    else if (language === 'ts') program += code
    else if (language === 'sql') {
      for (const statement of code.split(/;\n/))
        printed[section] += `${JSON.stringify(await database.rows(statement))}\n`
    }
  }
  const stray = Object.keys(before).find((heading) => !(heading in printed))
  if (stray) throw new Error(`${page}.md has no heading "${stray}"`)
  if (!program) return printed
  write(join(folder, 'main.ts'), program)
  printed[section] += await exec(folder, [join(checkout, 'node_modules/.bin/tsx'), 'main.ts'], env)
  return printed
}

/** Follows a page in a folder of a project that has the package, beside the manual's file of items. */
export async function followPage(
  page: string,
  project: string,
  database: Database,
  variables: Record<string, string> = {},
) {
  const folder = join(project, page)
  writeItemsFile(folder)
  const env = { ...variables, PATH: `${join(project, 'node_modules/.bin')}:${process.env.PATH}` }
  return Object.values(await followSections(page, { folder, database, env })).join('')
}
