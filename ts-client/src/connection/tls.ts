import { existsSync, readFileSync } from 'node:fs'
import { homedir } from 'node:os'
import { join } from 'node:path'
import type { ConnectionOptions } from 'node:tls'
import { AcornError, errorCode } from '../error.js'
import type { Keywords } from './url.js'

/** How to encrypt one attempt to connect; false is not at all. */
export type Encryption = ConnectionOptions | false

const MODES = ['disable', 'allow', 'prefer', 'require', 'verify-ca', 'verify-full']

/** Where libpq looks, in ~/.postgresql, for a file that no keyword names. */
const USUAL_FILES = { sslrootcert: 'root.crt', sslcrl: 'root.crl', sslcert: 'postgresql.crt', sslkey: 'postgresql.key' }

/** The attempts that libpq would make for these keywords and the PGSSL* variables, in order. */
export function encryptionAttempts(keywords: Keywords): [Encryption, Encryption?] {
  const given = (keyword: string) => keywords[keyword] ?? (process.env[`PG${keyword.toUpperCase()}`] || undefined)
  const systemRoots = given('sslrootcert') === 'system'
  const mode = given('sslmode') ?? (systemRoots ? 'verify-full' : 'prefer')
  // no-verify is pg's own word.
  if (!MODES.includes(mode) && mode !== 'no-verify') {
    throw new AcornError(`invalid sslmode "${mode}"`, { hint: `Use one of ${MODES.join(', ')}.` })
  }
  if (systemRoots && mode !== 'verify-full') {
    throw new AcornError(`sslrootcert=system needs sslmode=verify-full, not ${mode}`)
  }
  if (mode === 'disable' || given('host')?.startsWith('/')) return [false]

  const read = (keyword: keyof typeof USUAL_FILES) => {
    const path = given(keyword) ?? join(homedir(), '.postgresql', USUAL_FILES[keyword])
    // libpq passes over a file that is missing, unless the mode depends on it.
    const needed = keyword === 'sslrootcert' && given(keyword) !== undefined && mode.startsWith('verify')
    return needed || existsSync(path) ? readFile(keyword, path) : undefined
  }
  const ca = systemRoots || mode === 'no-verify' ? undefined : read('sslrootcert')
  const cert = read('sslcert')
  const tls: ConnectionOptions = {
    ...(cert && { cert, key: read('sslkey'), passphrase: keywords.sslpassword }),
    ...(ca && { ca, crl: read('sslcrl') }),
    // A root certificate is used in every mode. With none, the verify modes trust Node's authorities, and then
    // check the name too, since anyone can get a certificate from those.
    rejectUnauthorized: ca !== undefined || mode.startsWith('verify'),
    ...(ca && mode !== 'verify-full' && { checkServerIdentity: () => undefined }),
  }
  if (mode === 'allow') return [false, tls]
  return mode === 'prefer' ? [tls, false] : [tls]
}

function readFile(keyword: string, path: string): Buffer {
  try {
    return readFileSync(path)
  } catch (cause) {
    const reason = errorCode(cause) === 'ENOENT' ? 'no such file' : errorCode(cause)
    throw new AcornError(`cannot read ${keyword} "${path}": ${reason}`, { cause })
  }
}
