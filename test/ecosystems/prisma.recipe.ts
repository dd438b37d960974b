import { beforeAll, expect, test } from 'vitest'
import { installLocked } from '../client/project.js'
import { expectOrmPage, useTrials } from './recipes.js'

const start = useTrials()
beforeAll(() => installLocked('test/ecosystems/prisma'), 900_000)

test('Prisma: the index survives push and pull', async () => {
  // With these two, Prisma runs its engines as WebAssembly, and downloads no native ones.
  const trial = await start('prisma', { PRISMA_CLIENT_ENGINE_TYPE: 'client' })
  trial.write(
    'prisma.config.ts',
    `import { PrismaPg } from '@prisma/adapter-pg'
     import pg from 'pg'
     // The adapter cannot read the catalog's types "char", name and name[], so they are passed off as text.
     const asText = { 18: 25, 19: 25, 1003: 1009 }
     const { addFields } = pg.Result.prototype
     pg.Result.prototype.addFields = function (fields) {
       addFields.call(this, fields.map((field) => ({ ...field, dataTypeID: asText[field.dataTypeID] ?? field.dataTypeID })))
     }
     export default {
       experimental: { adapter: true },
       engine: 'js',
       adapter: async () => new PrismaPg({ connectionString: process.env.DATABASE_URL }),
     }`,
  )
  const printed = await expectOrmPage(trial, 'prisma')
  expect(printed['Later changes']!.match(/already in sync/g)).toHaveLength(2)
})
