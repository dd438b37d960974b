import { defineConfig } from 'tsdown'

const library = { index: 'src/index.ts', pg: 'src/pg/index.ts', testing: 'src/testing/index.ts' }

export default defineConfig([
  // The command shares the library's chunks, so a migration file and the migrator see one copy of it.
  { entry: { ...library, acornctl: 'src/cli/main.ts' }, format: 'esm', target: 'node20', dts: true },
  { entry: library, format: 'cjs', target: 'node20', dts: true },
])
