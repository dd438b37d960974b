import { AcornError } from '../error.js'

/** How to reach a shard, under libpq's keywords, which postgres_fdw takes as options. */
export interface Address {
  server: Record<string, string>
  login: { user?: string; password?: string }
}

/** The keywords that pg and libpq both understand. */
const KEYWORDS = ['host', 'port', 'dbname', 'sslmode', 'sslrootcert', 'sslcert', 'sslkey', 'connect_timeout']

/** `position` names the URL in errors, since the URL itself may hold a password. */
export function parseAddress(text: string, position: number, defaultUser: string): Address {
  const hint = 'Write it as postgres://user:password@host:5432/database, with special characters percent-encoded.'
  const refuse = (problem: string) => new AcornError(`the URL of shard ${position} ${problem}`, { hint })
  let fields: Record<string, string>
  try {
    const url = new URL(text)
    if (!/^postgres(ql)?:$/.test(url.protocol)) throw new TypeError()
    const parts = {
      host: url.hostname.replace(/^\[(.*)\]$/, '$1'),
      port: url.port || '5432',
      dbname: url.pathname.slice(1),
      user: url.username,
      password: url.password,
    }
    const decoded = Object.entries(parts).map(([keyword, value]) => [keyword, decodeURIComponent(value)])
    fields = Object.fromEntries([...decoded, ...url.searchParams].filter(([, value]) => value !== ''))
  } catch {
    throw refuse('is not a postgres:// URL')
  }
  const { user = defaultUser, password, ...server } = fields
  if (!server.host) throw refuse('names no host')
  if (!server.dbname) throw refuse('names no database')
  const stray = Object.keys(server).find((keyword) => !KEYWORDS.includes(keyword))
  if (stray) {
    throw new AcornError(`the URL of shard ${position} has the parameter "${stray}"`, {
      hint: `The parameters are ${KEYWORDS.join(', ')}.`,
    })
  }
  return { server, login: { user, password } }
}

/** A URL on which pg connects as libpq would. */
export function addressUrl({ server, login }: Address): string {
  const { dbname = '', ...rest } = server
  const known = Object.entries(rest).filter(([keyword]) => KEYWORDS.includes(keyword))
  const given = Object.entries(login).filter((entry): entry is [string, string] => entry[1] !== undefined)
  const parameters = new URLSearchParams([...known, ...given, ['uselibpqcompat', 'true']])
  return `postgres:///${encodeURI(dbname).replace(/[?#]/g, encodeURIComponent)}?${parameters}`
}

export function describeAddress({ server }: Address): string {
  return `${server.host}:${server.port}/${server.dbname}`
}
