import { listIndexes } from '../schema/catalog/indexes.js'
import { extensionSchemas } from '../schema/extension.js'
import type { Db } from '../sql/run.js'
import { type Finding, LEVELS } from './finding.js'
import { checkIndexes, checkMemory } from './indexes.js'
import { checkExtensions, checkLibrary, checkSettings } from './installation.js'
import { checkCoverage, checkStatistics } from './tables.js'

/** Looks the database over, changing nothing. The gravest findings come first. */
export async function diagnose(db: Db): Promise<{ indexes: number; findings: Finding[] }> {
  const findings = await checkExtensions(db)
  if (!(await extensionSchemas(db)).has('acorn')) return { indexes: 0, findings }
  const library = await checkLibrary(db)
  findings.push(...library.findings)
  if (!library.loads) return { indexes: 0, findings }

  const indexes = await listIndexes(db)
  findings.push(
    ...(await checkSettings(db)),
    ...(await checkIndexes(db, indexes)),
    ...(await checkMemory(db, indexes)),
    ...(await checkStatistics(db)),
    ...(await checkCoverage(db)),
  )
  findings.sort((a, b) => LEVELS.indexOf(a.level) - LEVELS.indexOf(b.level))
  return { indexes: indexes.length, findings }
}
