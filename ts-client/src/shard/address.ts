import { parseUrl, URL_HINT } from '../connection/url.js'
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
  const subject = `the URL of shard ${position}`
  const refuse = (problem: string) => new AcornError(`${subject} ${problem}`, { hint: URL_HINT })
  const fields: Record<string, string> = { port: '5432', ...parseUrl(text, subject) }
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

export function addressUrl({ server, login }: Address): string {
  const known = Object.entries(server).filter(([keyword]) => KEYWORDS.includes(keyword))
  const given = Object.entries(login).filter((entry): entry is [string, string] => entry[1] !== undefined)
  return `postgres:///?${new URLSearchParams([...known, ...given])}`
}

export function describeAddress({ server }: Address): string {
  return `${server.host}:${server.port}/${server.dbname}`
}
