import { existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import type { Bench } from '../bench.js'
import { runTool } from '../data/cache.js'
import type { Plan, Session } from '../database/session.js'
import type { Workload } from '../workload/workload.js'
import { explain } from './explain.js'
import { mean, standardError } from './measure.js'

/** Means over the queries. */
export interface Cold {
  /** Pages of the table and its indexes that the query had to read. */
  pages: number
  /** Planning and execution, by the server's clock. */
  ms: number
  /** The standard error of that mean. */
  spread: number
  /** What the kernel read from the device for the backend, its own read-ahead included. */
  diskBytes: number
}

/** Lower numbers belong to PostgreSQL's catalogs, which stay cached. */
const FIRST_USER_OID = 16_384

/** Every segment of the tables, and of the indexes that the planner can see. */
async function filesInUse(session: Session): Promise<string[]> {
  const directory = await session.value<string>('SHOW data_directory')
  const relations = await session.rows<{ path: string }>(
    `SELECT pg_relation_filepath(oid) AS path FROM pg_class LEFT JOIN pg_index ON indexrelid = oid
     WHERE oid >= $1 AND relkind IN ('r', 't', 'i') AND indisvalid IS NOT FALSE`,
    [FIRST_USER_OID],
  )
  return relations.flatMap(({ path }) => {
    const segments = [join(directory, path)]
    while (existsSync(`${segments[0]}.${segments.length}`)) segments.push(`${segments[0]}.${segments.length}`)
    return segments
  })
}

async function emptyCaches(session: Session, files: string[]): Promise<void> {
  const evict = 'SELECT count(pg_buffercache_evict(bufferid)) FROM pg_buffercache WHERE relfilenode >= $1'
  await session.rows(evict, [FIRST_USER_OID])
  // GNU dd's way to call posix_fadvise(DONTNEED) on one whole file.
  for (const file of files) runTool('dd', [`if=${file}`, 'iflag=nocache', 'count=0', 'status=none'])
}

const bytesRead = ({ pid }: Session) => Number(/^read_bytes: (\d+)/m.exec(readFileSync(`/proc/${pid}/io`, 'utf8'))![1])

/** Runs `work` on a server whose shared buffers hold any one query's pages, and are quick to empty. */
export async function withSmallBuffers<T>(bench: Bench, work: () => Promise<T>): Promise<T> {
  await bench.restart({ shared_buffers: '512MB' })
  try {
    return await work()
  } finally {
    await bench.restart()
  }
}

/** Each query has a new connection, which has only planned it, and finds nothing in shared buffers or the kernel's. */
export async function measureCold(bench: Bench, plan: Plan, { text, queries }: Workload): Promise<Cold> {
  const owner = await bench.use(plan)
  const files = await filesInUse(owner)
  const runs: Omit<Cold, 'spread'>[] = []
  for (const { values } of queries.slice(0, bench.scale.coldQueries)) {
    await owner.another(async (session) => {
      await session.set(plan.settings)
      await explain(session, 'FORMAT JSON', text, values)
      await emptyCaches(bench.session, files)
      const before = bytesRead(session)
      const { top } = await explain(session, 'ANALYZE, TIMING OFF, BUFFERS, FORMAT JSON', text, values)
      runs.push({
        pages: Number(top.Plan['Shared Read Blocks']) + Number(top.Planning?.['Shared Read Blocks'] ?? 0),
        ms: Number(top['Planning Time']) + Number(top['Execution Time']),
        diskBytes: bytesRead(session) - before,
      })
    })
  }
  const all = (key: keyof (typeof runs)[number]) => runs.map((run) => run[key])
  if (mean(all('diskBytes')) === 0) throw new Error("the kernel kept the server's files in its cache")
  return {
    pages: mean(all('pages')),
    ms: mean(all('ms')),
    spread: standardError(all('ms')),
    diskBytes: mean(all('diskBytes')),
  }
}
