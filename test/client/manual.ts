import * as fs from 'node:fs'
import { join } from 'node:path'
import { checkout, type Database } from '../harness/index.js'
import { exec, write, writeItemsFile } from './project.js'

/**
 * Does what a page of the manual says, in a folder of a project that has the package. Shell and SQL
 * blocks run in order. TypeScript blocks make one program, which runs last; one that begins with a
 * path in a comment is a file of its own. Returns what was printed.
 */
export async function followPage(
  page: string,
  project: string,
  database: Database,
  variables: Record<string, string> = {},
) {
  const folder = join(project, page)
  const env = {
    ...variables,
    DATABASE_URL: database.url,
    PATH: `${join(project, 'node_modules/.bin')}:${process.env.PATH}`,
  }
  const text = fs.readFileSync(join(checkout, 'docs', `${page}.md`), 'utf8')
  writeItemsFile(folder)
  let printed = ''
  let program = ''
  for (const [, language, code = ''] of text.matchAll(/^```(\w+)\n(.*?)^```$/gms)) {
    const path = /^\/\/ (\S+\.ts)\n/.exec(code)?.[1]
    if (language === 'sh') printed += await exec(folder, ['sh', '-ec', code], env)
    else if (language === 'sql')
      for (const statement of code.split(/;\n/)) printed += JSON.stringify(await database.rows(statement))
    else if (language === 'ts' && path) write(join(folder, path), code)
    else if (language === 'ts') program += code
  }
  if (!program) return printed
  write(join(folder, 'main.ts'), program)
  return printed + (await exec(folder, [join(checkout, 'node_modules/.bin/tsx'), 'main.ts'], env))
}
