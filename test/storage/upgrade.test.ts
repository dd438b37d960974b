import { expect, it, onTestFinished } from 'vitest'
import { defaultMajor, startCluster } from '../harness/index.js'
import { createItems, expectEveryRow, expectSound, indexInfo, itemRows, queryVector } from './items.js'

it(`pg_upgrade takes the index files from PostgreSQL 15 to ${defaultMajor}`, async () => {
  const old = await startCluster({ major: 15 })
  onTestFinished(() => old.destroy())
  const before = await old.createDatabase({ name: 'shop' })
  await createItems(before, 'items', 2000)
  await createItems(before, 'scratch', 300, { kind: 'UNLOGGED' })
  // The index holds the ids of enum labels, which an upgrade must keep.
  await before.query(`
    CREATE TYPE mood AS ENUM ('low', 'even', 'high');
    CREATE TABLE moods AS SELECT id, embedding, mood, ARRAY[mood] AS moods
      FROM items, LATERAL (SELECT (enum_range(NULL::mood))[id % 3 + 1] AS mood) chosen;
    CREATE INDEX moods_idx ON moods USING acorn (embedding) INCLUDE (mood, moods);
    DELETE FROM items WHERE id % 3 = 0`)
  await before.query('VACUUM items')
  const info = await indexInfo(before, 'items_idx')

  const upgraded = await old.upgrade(defaultMajor)
  onTestFinished(() => upgraded.destroy())
  const db = upgraded.database('shop')
  expect(await indexInfo(db, 'items_idx')).toEqual(info)
  for (const table of ['items', 'scratch']) {
    await db.query(`INSERT INTO ${table} ${itemRows(3001, 3300)}`)
    await expectSound(db, table)
  }
  await db.query("SELECT acorn_check('moods_idx', true)")
  await expectEveryRow(db, {
    table: 'moods',
    distance: `embedding <-> ${queryVector(1)}`,
    where: "mood > 'low' AND moods @> '{high}'",
  })
})
