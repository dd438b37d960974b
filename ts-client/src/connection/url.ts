import { AcornError } from '../error.js'

/** Values by libpq's keywords: `host`, `dbname`, `sslmode` and so on. */
export type Keywords = Record<string, string>

export const URL_HINT =
  'Write it as postgres://user:password@host:5432/database, with special characters percent-encoded.'

const LOGIN = '(?:(?<user>[^:/?]*)(?::(?<password>[^/]*))?@)?'
const SERVER = '(?:\\[(?<ipv6>[^\\]]*)\\]|(?<host>[^:/?@]*))(?::(?<port>\\d*))?'
const DATABASE = '(?:/(?<dbname>[^?]*))?(?:\\?(?<query>.*))?'
const CONNECTION_URL = new RegExp(`^postgres(?:ql)?://${LOGIN}${SERVER}${DATABASE}$`, 's')

/** Reads a connection URL as libpq does. An error calls it `subject`, and shows no part of it. */
export function parseUrl(text: string, subject = 'the connection URL'): Keywords {
  if (!/^postgres(ql)?:/.test(text)) {
    throw new AcornError(`${subject} does not start with postgres://`, { hint: URL_HINT })
  }
  const { ipv6, query = '', ...parts } = CONNECTION_URL.exec(text.trim())?.groups ?? {}
  const { password, port, dbname } = parts
  // An @ after the server is the end of a password with a slash in it, whose parts must not be taken for names.
  if (!('host' in parts) || ((password ?? port) !== undefined && dbname?.includes('@'))) {
    throw new AcornError(`${subject} is malformed`, { hint: URL_HINT })
  }
  const decoded = Object.entries({ ...parts, host: ipv6 ?? parts.host }).map(([keyword, value]) => [
    keyword,
    decode(value),
  ])
  return Object.fromEntries([...decoded, ...new URLSearchParams(query)].filter(([, value]) => value !== ''))
}

/** A percent sign that begins no escape stands for itself. */
function decode(text = ''): string {
  return text.replace(/(%[0-9a-f]{2})+/gi, (escapes) => Buffer.from(escapes.replaceAll('%', ''), 'hex').toString())
}

/** Masks the password of each connection URL or connection string in a message. */
export function hidePasswords(message: string): string {
  return message
    .replace(/((?:postgres|sql)[\w+]*:\/+[^\s:/]*:).*@/gi, '$1***@')
    .replace(/(password=)(?:'(?:[^'\\]|\\.)*'|[^\s&]+)/gi, '$1***')
}
