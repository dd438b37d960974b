import { availableParallelism } from 'node:os'
import { fileURLToPath } from 'node:url'
import { configDefaults, defineConfig } from 'vitest/config'
import { hasPgvector } from './test/harness/installation.js'

const client = fileURLToPath(new URL('./ts-client/src', import.meta.url))

export default defineConfig({
  // Tests import the client from its source, so nothing has to be built first.
  resolve: { alias: [{ find: /^kysely-acorn(\/.*)?$/, replacement: `${client}$1` }] },
  test: {
    include: ['test/**/*.test.ts', 'ts-client/**/*.test.ts'],
    exclude: [...configDefaults.exclude, ...(hasPgvector ? [] : ['**/*.pgvector.test.ts'])],
    globalSetup: 'test/harness/shared-server.ts',
    // Workers mostly wait for the server, whose connections they share.
    maxWorkers: Math.min(availableParallelism(), 4),
    testTimeout: 120_000,
    hookTimeout: 300_000,
  },
})
