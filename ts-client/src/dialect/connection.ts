import type { CompiledQuery, DatabaseConnection, QueryResult } from 'kysely'
import { parseVector } from '../query/vector.js'
import { Comparand } from './comparand.js'
import { Lineage, type Path } from './lineage.js'
import { readVectorColumns } from './vector-columns.js'

/** A vector as pgvector prints it. */
const VECTOR_TEXT = /^\[[-+\d.,e]+\]$/

/**
 * Makes a connection bind arrays that are compared with a column, and parse the vectors inside JSON
 * that a query builds. Only a query that needs either pays for a look at the catalog.
 */
export function handleVectors(connection: DatabaseConnection): void {
  const execute = connection.executeQuery.bind(connection)
  const stream = connection.streamQuery.bind(connection)
  const lineageOf = async (query: CompiledQuery) => {
    const scopes = query.parameters.flatMap((value) => (value instanceof Comparand ? value.scope : []))
    return new Lineage(await readVectorColumns(execute, [...new Set([query.query, ...scopes])]))
  }

  connection.executeQuery = async <Row>(query: CompiledQuery, ...rest: []) => {
    let lineage = comparesArrays(query) ? await lineageOf(query) : undefined
    const result = await execute<Row>(bind(query, lineage), ...rest)
    const candidates = buildsJson(query) ? candidatesIn(result) : []
    if (candidates.length > 0) {
      lineage ??= await lineageOf(query)
      parseVectors(candidates, query, lineage)
    }
    return result
  }

  connection.streamQuery = async function* <Row>(query: CompiledQuery, ...rest: [chunkSize?: number]) {
    // Asked first, since the connection can run nothing else while its cursor is open.
    const lineage = comparesArrays(query) || buildsJson(query) ? await lineageOf(query) : undefined
    for await (const result of stream<Row>(bind(query, lineage), ...rest)) {
      if (lineage) parseVectors(candidatesIn(result), query, lineage)
      yield result
    }
  }
}

function comparesArrays({ parameters }: CompiledQuery): boolean {
  return parameters.some((value) => value instanceof Comparand)
}

function buildsJson({ query, sql }: CompiledQuery): boolean {
  return query.kind !== 'RawNode' && /json/i.test(sql)
}

function bind(query: CompiledQuery, lineage: Lineage | undefined): CompiledQuery {
  if (!lineage) return query
  return {
    ...query,
    parameters: query.parameters.map((value) => (value instanceof Comparand ? value.bind(lineage) : value)),
  }
}

/** A string that may be a vector: `holder[key]`. */
interface Candidate {
  holder: Record<string, unknown>
  key: string
  path: Path
}

function candidatesIn({ rows }: QueryResult<unknown>): Candidate[] {
  const found: Candidate[] = []
  const visit = (holder: Record<string, unknown>, above: Path) => {
    const pathTo = (key: string) => (Array.isArray(holder) ? above : [...above, key])
    for (const [key, value] of Object.entries(holder)) {
      if (typeof value === 'string' && VECTOR_TEXT.test(value)) found.push({ holder, key, path: pathTo(key) })
      else if (mayHoldText(value)) visit(value, pathTo(key))
    }
  }
  for (const row of rows) visit(row as Record<string, unknown>, [])
  return found
}

function mayHoldText(value: unknown): value is Record<string, unknown> {
  if (Array.isArray(value)) return typeof value[0] !== 'number'
  return typeof value === 'object' && value !== null && !ArrayBuffer.isView(value)
}

function parseVectors(candidates: readonly Candidate[], { query }: CompiledQuery, lineage: Lineage): void {
  const verdicts = new Map<string, boolean | undefined>()
  for (const { holder, key, path } of candidates) {
    const name = JSON.stringify(path)
    if (!verdicts.has(name)) verdicts.set(name, lineage.ofResult(query, path))
    if (verdicts.get(name)) holder[key] = parseVector(holder[key] as string)
  }
}
