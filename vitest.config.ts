import { fileURLToPath } from 'node:url'
import { defineConfig } from 'vitest/config'

const client = fileURLToPath(new URL('./ts-client/src', import.meta.url))

export default defineConfig({
  // Tests import the client from its source, so nothing has to be built first.
  resolve: { alias: [{ find: /^kysely-acorn(\/.*)?$/, replacement: `${client}$1` }] },
  test: {
    include: ['test/**/*.test.ts', 'ts-client/**/*.test.ts'],
    testTimeout: 120_000,
    hookTimeout: 300_000,
  },
})
