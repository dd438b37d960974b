import { errorCode, errorMessage } from '../error.js'
import { acornFunction } from '../schema/extension.js'
import { quoteIdentifier } from '../sql/names.js'
import { type Db, run, runOne } from '../sql/run.js'
import { VERSION } from '../version.js'
import type { Finding } from './finding.js'

const INSTALL = 'make install  # from a checkout of acorn, on the database server'

interface Extension {
  name: string
  /** The version of the files on the server. */
  available: string | null
  /** The version in this database. */
  created: string | null
  schema: string | null
  onPath: boolean
}

async function listExtensions(db: Db): Promise<Record<'acorn' | 'acorn_vector' | 'vector', Extension>> {
  const rows = await run<Extension>(
    db,
    `SELECT name, default_version AS available, extversion AS created, nspname AS schema,
       nspname = ANY (current_schemas(true)) AS "onPath"
     FROM unnest('{acorn,acorn_vector,vector}'::name[]) name LEFT JOIN pg_available_extensions USING (name)
       LEFT JOIN pg_extension ON extname = name LEFT JOIN pg_namespace n ON n.oid = extnamespace`,
  )
  const named = (name: string) => rows.find((row) => row.name === name)!
  return { acorn: named('acorn'), acorn_vector: named('acorn_vector'), vector: named('vector') }
}

export async function checkExtensions(db: Db): Promise<Finding[]> {
  const { acorn, acorn_vector: bridge, vector } = await listExtensions(db)
  const createBridge = 'CREATE EXTENSION acorn_vector CASCADE;'
  if (!acorn.available) {
    return [{ level: 'error', check: 'not-installed', problem: 'the server lacks the files of acorn', fix: INSTALL }]
  }
  if (!acorn.created) {
    const fix = vector.created ? createBridge : 'CREATE EXTENSION acorn;'
    return [{ level: 'error', check: 'not-created', problem: 'this database lacks the acorn extension', fix }]
  }

  const findings: Finding[] = []
  for (const { name, created, available } of [acorn, bridge]) {
    if (!created || created === available) continue
    const awaitsUpdate = available !== null && isOlder(created, available)
    const versions = `${name} is at ${created} in this database, and its files on the server are ${available ?? 'missing'}`
    findings.push({
      level: 'error',
      check: 'version-mismatch',
      problem: awaitsUpdate
        ? `${versions}: what that version adds is missing until the extension is updated`
        : versions,
      fix: awaitsUpdate ? `ALTER EXTENSION ${name} UPDATE;` : INSTALL,
    })
  }
  if (release(acorn.available) !== release(VERSION)) {
    findings.push({
      level: 'warning',
      check: 'version-mismatch',
      problem: `acornctl is at ${VERSION}, and the server has acorn ${acorn.available}`,
      fix: `npm install kysely-acorn@${release(acorn.available)}`,
    })
  }
  if (vector.created && !bridge.created) {
    const problem = 'pgvector is in this database, and acorn cannot index its types without acorn_vector'
    findings.push({ level: 'warning', check: 'no-bridge', problem, fix: createBridge })
  }
  for (const schema of new Set([acorn, bridge].filter((e) => e.created && !e.onPath).map((e) => e.schema!))) {
    const { role, path } = await runOne<{ role: string; path: string }>(
      db,
      `SELECT format('%I IN DATABASE %I', session_user, current_database()) AS role,
         nullif(current_setting('search_path'), '""') AS path`,
    )
    findings.push({
      level: 'note',
      check: 'search-path',
      problem: `schema ${schema} is not on the search_path, so queries must qualify the distance operators`,
      fix: `ALTER ROLE ${role} SET search_path = ${[path, quoteIdentifier(schema)].filter(Boolean).join(', ')};`,
    })
  }
  return findings
}

export async function checkLibrary(db: Db): Promise<{ loads: boolean; findings: Finding[] }> {
  const { available } = (await listExtensions(db)).acorn
  try {
    const call = `SELECT ${await acornFunction(db, 'acorn_version')}() AS version`
    const { version } = await runOne<{ version: string }>(db, call)
    if (!available || version === available) return { loads: true, findings: [] }
    const problem = `the library is at ${version}, and the extension's scripts are at ${available}`
    return { loads: true, findings: [{ level: 'error', check: 'version-mismatch', problem, fix: INSTALL }] }
  } catch (error) {
    // A role with no right to the extension's schema can still check the rest.
    if (errorCode(error) === '42501') return { loads: true, findings: [] }
    const problem = `the library does not load: ${errorMessage(error)}`
    return { loads: false, findings: [{ level: 'error', check: 'library', problem, fix: INSTALL }] }
  }
}

/** Settings that an owner may well choose for a whole database. */
const TRADE_OFFS = ['acorn.ef_search', 'acorn.recall', 'acorn.exact_threshold']

/** Settings that are meant for one query, left on for a whole role, database or server. */
export async function checkSettings(db: Db): Promise<Finding[]> {
  const rows = await run<{ name: string; value: string; scope: string | null }>(
    db,
    `SELECT name, value, (
       SELECT CASE WHEN setrole = 0 AND setdatabase = 0 THEN 'ROLE ALL'
         WHEN setrole = 0 THEN format('DATABASE %I', current_database())
         WHEN setdatabase = 0 THEN format('ROLE %I', session_user)
         ELSE format('ROLE %I IN DATABASE %I', session_user, current_database()) END
       FROM pg_db_role_setting, unnest(setconfig) entry
       WHERE starts_with(entry, name || '=')
         AND setrole IN (0, (SELECT oid FROM pg_roles WHERE rolname = session_user))
         AND setdatabase IN (0, (SELECT oid FROM pg_database WHERE datname = current_database()))
       ORDER BY setrole = 0, setdatabase = 0 LIMIT 1) AS scope
     FROM (VALUES ('acorn.strategy', 'auto'), ('acorn.ef_search', '0'), ('acorn.enable_scan', 'on'),
                  ('acorn.seeding', 'cells'), ('acorn.simd', 'auto'), ('acorn.recall', '0.95'),
                  ('acorn.exact_threshold', 'on')) usual (name, usual),
       nullif(current_setting(name, true), '') value
     WHERE value <> usual`,
  )
  return rows.map(({ name, value, scope }) => ({
    level: TRADE_OFFS.includes(name) ? 'note' : 'warning',
    check: 'setting',
    problem: `${name} is ${value} for every search of a new session`,
    fix: `ALTER ${scope ?? 'SYSTEM'} RESET ${name};${scope ? '' : ' SELECT pg_reload_conf();'}`,
  }))
}

/** Major and minor: a patch release changes no interface. */
function release(version: string): string {
  return version.split('.', 2).join('.')
}

function isOlder(version: string, than: string): boolean {
  return version.localeCompare(than, 'en', { numeric: true }) < 0
}
