// Measures `acornctl load`: its time beside a bare binary COPY, and its peak memory at two sizes.
import { execFile } from 'node:child_process'
import { closeSync, createReadStream, fsyncSync, mkdtempSync, openSync, rmSync, statSync } from 'node:fs'
import { cpus } from 'node:os'
import { join } from 'node:path'
import { pipeline } from 'node:stream/promises'
import { parseArgs, promisify } from 'node:util'
import copyStreams from 'pg-copy-streams'
import { cacheDirectory, checkout, type Database, startCluster } from '../../test/harness/index.js'
import { DIMENSIONS, FORMATS, type Format, writeCopyFile, writeRows } from './files.js'

type Figure = 'bare' | 'seconds' | 'cpu' | 'megabytes'

const TIME_LIMIT = 2
const MEMORY_LIMIT = 1.5
/** PostgreSQL's defaults, but that no checkpoint or vacuum starts during a load. */
const SETTINGS = {
  fsync: true,
  shared_buffers: '128MB',
  max_wal_size: '16GB',
  checkpoint_timeout: '1h',
  autovacuum: false,
}
const HEADINGS = 'Format,File MB,Type,COPY s,Load s,Ratio,Client CPU s,Peak MB at a tenth,Peak MB,Targets'.split(',')
const REPORT_USAGE = `data:text/javascript,process.on('exit',()=>console.error(JSON.stringify(process.resourceUsage())))`

const run = promisify(execFile)
const median = (values: number[]) => values.toSorted((a, b) => a - b)[values.length >> 1]!

const { values: flags } = parseArgs({
  options: {
    rows: { type: 'string', default: '1000000' },
    runs: { type: 'string', default: '3' },
    formats: { type: 'string', default: FORMATS.join() },
    types: { type: 'string', default: 'real[],vector' },
    acornctl: { type: 'string' },
  },
})
const rows = Number(flags.rows)
const runs = Number(flags.runs)
const formats = flags.formats.split(',') as Format[]
const types = flags.types.split(',')
if (!(rows >= 10 && runs >= 1) || formats.some((format) => !FORMATS.includes(format))) {
  throw new Error(
    `usage: main.ts [--rows N] [--runs N] [--formats ${FORMATS}] [--types real[],vector] [--acornctl FILE]`,
  )
}

async function afresh(db: Database): Promise<void> {
  await db.query('DROP TABLE IF EXISTS items')
  await db.query('CHECKPOINT')
}

/** Otherwise the kernel writes the input out during a measurement. */
function flush(path: string): void {
  const file = openSync(path, 'r')
  fsyncSync(file)
  closeSync(file)
}

const checksum = (db: Database) =>
  db.value<string>('SELECT count(*) || $1 || sum(hash_array_extended(embedding::real[], id)) FROM items', [' '])

/** Sends bytes that are already encoded. It pays for no start-up, parsing, checking or ANALYZE. */
async function bareCopy(db: Database, path: string, type: string): Promise<number> {
  await afresh(db)
  const client = await db.connect()
  const started = performance.now()
  await client.query(
    `BEGIN; CREATE TABLE items (id integer, embedding ${type === 'vector' ? `vector(${DIMENSIONS})` : type})`,
  )
  await pipeline(
    createReadStream(path, { highWaterMark: 2 ** 18 }),
    client.query(copyStreams.from('COPY items FROM STDIN (FORMAT binary)')),
  )
  await client.query('COMMIT')
  const seconds = (performance.now() - started) / 1000
  await client.end()
  return seconds
}

async function load(db: Database, path: string, type: string) {
  await afresh(db)
  const acornctl = flags.acornctl ?? join(checkout, 'ts-client/dist/acornctl.mjs')
  const command = [acornctl, 'load', path, '--table', 'items', '--vector-type', type, '--url', db.url, '--quiet']
  const started = performance.now()
  const { stderr } = await run(process.execPath, ['--import', REPORT_USAGE, ...command])
  const seconds = (performance.now() - started) / 1000
  const usage: NodeJS.ResourceUsage = JSON.parse(stderr)
  return { seconds, cpu: (usage.userCPUTime + usage.systemCPUTime) / 1e6, megabytes: usage.maxRSS / 1024 }
}

async function measure(db: Database, folder: string): Promise<void> {
  const copyFile = (type: string) => join(folder, `${type}.copy`)
  for (const type of types) {
    await writeCopyFile(copyFile(type), type, rows)
    flush(copyFile(type))
  }
  const lines: unknown[][] = []
  for (const format of formats) {
    const [small, large] = [join(folder, `small.${format}`), join(folder, `large.${format}`)]
    await writeRows(small, format, Math.floor(rows / 10))
    await writeRows(large, format, rows)
    for (const path of [small, large]) flush(path)
    for (const type of types) {
      const { megabytes: before } = await load(db, small, type)
      const trials: Record<Figure, number>[] = []
      // In turns, so that a change in the machine's speed reaches both.
      for (let trial = 0; trial < runs; trial++) {
        const bare = await bareCopy(db, copyFile(type), type)
        const expected = trial === 0 && (await checksum(db))
        trials.push({ bare, ...(await load(db, large, type)) })
        if (expected && expected !== (await checksum(db)))
          throw new Error(`${format} gave other rows than the bare COPY`)
      }
      const [bare, seconds, cpu, after] = (['bare', 'seconds', 'cpu', 'megabytes'] as const).map((key) =>
        median(trials.map((trial) => trial[key])),
      ) as [number, number, number, number]
      const met = seconds < TIME_LIMIT * bare && after < MEMORY_LIMIT * before
      if (!met) process.exitCode = 1
      const times = [bare, seconds, seconds / bare, cpu].map((value) => value.toFixed(2))
      const size = Math.round(statSync(large).size / 2 ** 20)
      lines.push([format, size, type, ...times, Math.round(before), Math.round(after), met ? 'met' : 'missed'])
      console.error(lines.at(-1)!.join(' '))
    }
    for (const path of [small, large]) rmSync(path)
  }
  console.log(
    `${rows} rows of ${DIMENSIONS} dimensions, median of ${runs}; PostgreSQL ${db.major}, Node ${process.version}, ${cpus().length} x ${cpus()[0]?.model}`,
  )
  for (const line of [HEADINGS, HEADINGS.map(() => '---'), ...lines]) console.log(`| ${line.join(' | ')} |`)
}

if (!flags.acornctl) await run('npm', ['run', 'build'], { cwd: checkout })
const cluster = await startCluster({ settings: SETTINGS })
const folder = mkdtempSync(join(cacheDirectory(), 'bench-load-'))
try {
  await measure(await cluster.createDatabase({ extensions: types.includes('vector') ? ['vector'] : [] }), folder)
} finally {
  rmSync(folder, { recursive: true })
  await cluster.destroy()
}
