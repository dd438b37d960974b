import * as fs from 'node:fs'
import { join } from 'node:path'
import { expect, test } from 'vitest'
import { checkout, useDatabase } from '../harness/index.js'

const db = useDatabase({ extensions: [] })

test("the README's SQL runs as pasted, and its search takes the index", async () => {
  const sql = /^```sql\n(.*?)^```$/ms.exec(fs.readFileSync(join(checkout, 'README.md'), 'utf8'))![1]!
  const search = sql.slice(sql.lastIndexOf('SELECT id'))
  await db.query(sql)
  expect(await db.rows(search)).toHaveLength(10)
  expect(JSON.stringify(await db.rows(`EXPLAIN ${search}`))).toContain('AcornScan')
})
