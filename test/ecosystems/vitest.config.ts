// `make test-ecosystems`: the recipes whose packages are too heavy for `make test`.
import base from '../../vitest.config.js'

export default { ...base, test: { ...base.test, include: ['test/ecosystems/*.recipe.ts'], testTimeout: 600_000 } }
