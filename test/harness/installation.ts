import { execFileSync } from 'node:child_process'
import * as fs from 'node:fs'
import { basename, dirname, join, relative, resolve } from 'node:path'
import { fileURLToPath } from 'node:url'

export const checkout = fileURLToPath(new URL('../..', import.meta.url))

/** The PostgreSQL major that servers run unless one is named. */
export const defaultMajor = Number(process.env.ACORN_PG_MAJOR || 17)

/** Whether tests of the default major cover pgvector. Never probed: a missing pgvector is a failure, not a skip. */
export const hasPgvector = defaultMajor !== 15

export interface Installation {
  bin: string
  lib: string
  share: string
}

/** Where `make build` leaves the library, unless ACORN_LIBRARY_DIR names prebuilt ones. */
export function libraryPath(major: number): string {
  return resolve(process.env.ACORN_LIBRARY_DIR || join(checkout, 'target/lib'), `pg${major}/acorn.so`)
}

/** The control files and SQL scripts that are installed beside the library. */
export function extensionScripts(): string[] {
  const folder = join(checkout, 'sql')
  const names = fs.readdirSync(folder).filter((name) => /\.control$|--.*\.sql$/.test(name))
  return names.map((name) => join(folder, name))
}

/** The folder that set-up fills. Unlike the checkout, the server's user can always enter it. */
export function cacheDirectory(): string {
  const script = '. scripts/environment.sh && printf %s "$ACORN_CACHE_DIR"'
  return execFileSync('bash', ['-c', script], { cwd: checkout, encoding: 'utf8' })
}

export function findInstallation(major: number): Installation {
  const options = { encoding: 'utf8', stdio: 'pipe' } as const
  const pgConfig = execFileSync(join(checkout, 'scripts/find-postgres.sh'), [String(major)], options).trim()
  const [bin, lib, share] = execFileSync(pgConfig, ['--bindir', '--pkglibdir', '--sharedir'], options).split('\n')
  return { bin: bin!, lib: lib!, share: share! }
}

/**
 * Mirrors an installation under `prefix` and adds acorn to the mirror. PostgreSQL finds its libraries and scripts
 * relative to its own executable, so each cluster loads its own acorn and no system directory is written.
 */
export function stageInstallation(major: number, prefix: string, library = libraryPath(major)): Installation {
  const source = findInstallation(major)
  let ancestor = source.bin
  while ([source.lib, source.share].some((path) => relative(ancestor, path).startsWith('..'))) {
    ancestor = dirname(ancestor)
  }
  const mirror = (path: string) => join(prefix, relative(ancestor, path))
  const staged = { bin: mirror(source.bin), lib: mirror(source.lib), share: mirror(source.share) }
  const extensions = join(staged.share, 'extension')

  fs.rmSync(prefix, { recursive: true, force: true })
  const umask = process.umask(0o022)
  try {
    populate(source.bin, staged.bin, linkOrCopy)
    populate(source.lib, staged.lib, fs.symlinkSync, (name) => name !== 'acorn.so')
    populate(source.share, staged.share, fs.symlinkSync, (name) => name !== 'extension')
    populate(join(source.share, 'extension'), extensions, fs.symlinkSync, (name) => !name.startsWith('acorn'))
    if (fs.existsSync(join(ancestor, 'conda-meta'))) relocateServer(source, staged)
    if (fs.existsSync(library)) {
      placeLibrary(library, staged.lib)
      for (const file of extensionScripts()) copyReadable(file, join(extensions, basename(file)))
    }
  } finally {
    process.umask(umask)
  }
  return staged
}

/** By a rename, since a running backend has the old file mapped. */
export function placeLibrary(library: string, directory: string): void {
  copyReadable(library, join(directory, 'acorn.so.new'))
  fs.renameSync(join(directory, 'acorn.so.new'), join(directory, 'acorn.so'))
}

function populate(
  from: string,
  to: string,
  place: (from: string, to: string) => void,
  wanted: (name: string) => boolean = () => true,
) {
  fs.mkdirSync(to, { recursive: true })
  for (const name of fs.readdirSync(from).filter(wanted)) place(join(from, name), join(to, name))
}

// A symbolic link will not do for a program: PostgreSQL follows it back to the original installation.
function linkOrCopy(from: string, to: string) {
  try {
    fs.linkSync(fs.realpathSync(from), to)
  } catch {
    fs.copyFileSync(from, to)
  }
}

/**
 * conda's server does not look relative to itself. It holds the paths that its installer wrote into it, padded with
 * zeros, so the mirror's copy gets its own in the same way.
 */
function relocateServer(source: Installation, staged: Installation) {
  const program = fs.readFileSync(join(source.bin, 'postgres'))
  for (const folder of ['lib', 'share'] as const) {
    const padded = Buffer.alloc(Math.max(Buffer.byteLength(source[folder]), Buffer.byteLength(staged[folder])) + 1)
    padded.write(source[folder])
    for (let at = program.indexOf(padded); at >= 0; at = program.indexOf(padded, at + 1)) {
      program.fill(0, at, at + padded.length).write(staged[folder], at)
    }
  }
  // The mirror's file is a hard link to the original.
  fs.rmSync(join(staged.bin, 'postgres'))
  fs.writeFileSync(join(staged.bin, 'postgres'), program, { mode: 0o755 })
}

function copyReadable(from: string, to: string) {
  fs.copyFileSync(from, to)
  fs.chmodSync(to, 0o644)
}
