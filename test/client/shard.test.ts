import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { explainSearch, l2Distance, measureRecall } from 'kysely-acorn'
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest'
import { type Cluster, type Database, hasPgvector, useCluster, useDatabase } from '../harness/index.js'
import { acornctl, acornctlError, acornctlJson, follow, temporaryFolder } from './acornctl.js'
import { createItems, indexNames, kysely, QUERY } from './items.js'
import { writeItemsFile } from './project.js'

// Each shard logs its statements, which shows how many rows it sent and by what plan.
const settings = {
  shared_buffers: '32MB',
  log_statement: 'all',
  session_preload_libraries: 'auto_explain',
  'auto_explain.log_min_duration': 0,
}
const clusters = [undefined, "it's a p@ss+word/%", undefined].map((password) => useCluster({ settings, password }))

const emptyShards = (on: Cluster[] = clusters) =>
  Promise.all(on.map((cluster) => cluster.createDatabase({ extensions: [] })))
const urls = (shards: Database[]) => shards.map(({ url }) => url)
const count = (database: Database, table = 'items') => database.value<number>(`SELECT count(*)::int FROM ${table}`)
const hasItems = (database: Database) => database.value("SELECT to_regclass('items') IS NOT NULL")

describe.each(hasPgvector ? ['real[]', 'vector(8)'] : ['real[]'])('a table of %s over three servers', (type) => {
  const coordinator = useDatabase({ extensions: [type === 'real[]' ? 'acorn' : 'acorn_vector'] })
  let shards: Database[]
  const search = (table: string, limit: number, maxPrice: number) =>
    kysely<any>(coordinator)
      .selectFrom(table)
      .select('id')
      .where('category', 'in', ['c1', 'c2', 'c3', 'c4'])
      .where('price', '<', maxPrice)
      .orderBy((eb) => l2Distance(eb.ref('embedding'), QUERY))
      .limit(limit)

  beforeAll(async () => {
    shards = await emptyShards()
    await createItems(coordinator, { type, rows: 9000 })
    await coordinator.query('CREATE INDEX by_title ON items (title)')
    await acornctlJson(coordinator, 'index create near --table items --include category,price')
    const result = await acornctlJson(coordinator, 'shard create --table items --key id', ...urls(shards))
    expect(result).toMatchObject({ rows: 9000, original: 'public.items_unsharded' })
  })

  test('each shard has a third of the rows, and the indexes', async () => {
    const counts = await Promise.all(shards.map((shard) => count(shard)))
    expect(counts.reduce((a, b) => a + b)).toBe(9000)
    for (const rows of counts) expect(rows).toBeGreaterThan(2700)
    for (const shard of shards) expect(await indexNames(shard)).toEqual(['by_title', 'near'])
    const status = await acornctlJson(coordinator, 'shard status --table items')
    expect(status).toMatchObject(
      counts.map((estimatedRows) => ({ estimatedRows, indexes: [{ name: 'near', state: 'valid' }] })),
    )
  })

  test.each([
    [10, 100],
    [100, 50],
    [1000, 10],
    [10, 0],
  ])('LIMIT %i below price %i agrees with the unsharded table', async (limit, maxPrice) => {
    const exact = (await search('items_unsharded', limit, maxPrice).execute()).map(({ id }) => id)
    const found = (await search('items', limit, maxPrice).execute()).map(({ id }) => id)
    expect(new Set(found).size).toBe(exact.length)
    expect(found.filter((id) => exact.includes(id)).length).toBeGreaterThanOrEqual(0.95 * exact.length)
    expect(found.filter((id) => exact.includes(id))).toEqual(exact.filter((id) => found.includes(id)))
  })

  test('each shard filters in its index and sends one batch of rows', async () => {
    const query = search('items', 10, 80)
    expect(JSON.stringify((await explainSearch(kysely(coordinator), query, { analyze: false })).plan)).toContain(
      'Merge Append',
    )
    const before = clusters.map((cluster) => cluster.log().length)
    expect(await query.execute()).toHaveLength(10)
    for (const [at, cluster] of clusters.entries()) {
      const log = cluster.log().slice(before[at])
      expect(log.match(/statement: FETCH \d+/g)).toEqual(['statement: FETCH 20'])
      expect(log).toMatch(/AcornScan.*Index Filter: [^\n]*category/s)
    }
  })

  test('acornctl searches it, and points the other commands to the shards', async () => {
    const { rows, recall, strategy } = await acornctlJson(coordinator, 'search --table items --like id=5 --recall')
    expect([rows[0].id, strategy]).toEqual([5, 'foreign scan'])
    expect(recall).toBeGreaterThanOrEqual(0.9)
    expect(await acornctlError(coordinator, 'index create other --table items')).toContain(
      'acornctl shard index create',
    )
    for (const verb of ['drop', 'rebuild'])
      expect(await acornctlError(coordinator, `index ${verb} near`)).toContain(`acornctl shard index ${verb}`)
    expect(await acornctlError(coordinator, 'tune --table items')).toContain('URL of one shard')
    await expect(measureRecall(kysely(coordinator), search('items', 10, 80))).rejects.toThrow('foreign table')
  })

  test('writes reach the right shard, where the primary key holds', async () => {
    const insert = () => coordinator.query("INSERT INTO items VALUES (0, 'c1', 1, '', $1::real[])", [QUERY])
    await insert()
    expect(await search('items', 1, 100).execute()).toEqual([{ id: 0 }])
    await expect(insert()).rejects.toMatchObject({ code: '23505' })
    expect((await coordinator.query('DELETE FROM items WHERE id = 0')).rowCount).toBe(1)
  })

  test('indexes are created, mended, rebuilt, checked and dropped on every shard', async () => {
    await acornctlJson(coordinator, 'shard index create cheap --table items --metric cosine --where', 'price < 5')
    await shards[1]!.query('DROP INDEX cheap')
    expect(await acornctl(coordinator, 'shard status --table items')).toMatchObject({
      status: 1,
      stdout: expect.stringContaining('cheap (MISSING)'),
    })
    expect(await acornctlError(coordinator, 'shard index check cheap')).toMatch(
      /^error: shard 1 \(127.0.0.1:\d+\/\w+\): index/,
    )
    expect((await acornctl(coordinator, 'shard index sync --table items')).stdout).toBe('Built cheap on 1 shard.\n')
    await acornctlJson(coordinator, 'shard index rebuild cheap --gamma 2')
    for (const server of [coordinator, ...shards]) {
      expect((await acornctlJson(server, 'index list'))[0]).toMatchObject({
        name: 'cheap',
        metric: 'cosine',
        options: { gamma: '2' },
        predicate: '(price < 5)',
      })
    }
    await acornctlJson(coordinator, 'shard index check cheap --heap-all-indexed')
    await acornctlJson(coordinator, 'shard index drop cheap')
    for (const shard of shards) expect(await indexNames(shard)).toEqual(['by_title', 'near'])
  })

  test('a shard that is down fails the search by name, and never shortens it', async () => {
    await shards[2]!.close()
    await clusters[2]!.stop()
    try {
      await expect(search('items', 10, 80).execute()).rejects.toThrow(
        'could not connect to server "public_items_shard_2"',
      )
      expect(await acornctl(coordinator, 'shard status --table items')).toMatchObject({
        status: 1,
        stdout: expect.stringMatching(/^ *2 .*DOWN: .*ECONNREFUSED/m),
      })
      expect(await acornctlError(coordinator, 'shard index drop near')).toContain('shard 2 (')
      expect(await indexNames(shards[0]!)).toContain('near')
    } finally {
      await clusters[2]!.start()
    }
    expect(await search('items', 10, 80).execute()).toHaveLength(10)
  })
})

describe('shard create', () => {
  const coordinator = useDatabase()
  const refusal = (table: string, ...rest: string[]) =>
    acornctlError(coordinator, `shard create --table ${table} --key id`, ...rest)
  beforeAll(() => createItems(coordinator, { rows: 100 }))

  test('keeps sequences, generated columns, constraints, privileges and odd names', async () => {
    const shards = await emptyShards()
    const role = `reader_${coordinator.name}`
    onTestFinished(async () => void (await coordinator.query(`DROP OWNED BY ${role}; DROP ROLE ${role}`)))
    await coordinator.query(`CREATE ROLE ${role}; CREATE SCHEMA "My Shop";
      CREATE TABLE "My Shop"."It's" ("Id" int GENERATED ALWAYS AS IDENTITY PRIMARY KEY, gone int, turn serial,
        name text COLLATE "C" NOT NULL DEFAULT 'x' CHECK (name <> ''), size int GENERATED ALWAYS AS (length(name)) STORED, v real[]);
      ALTER TABLE "My Shop"."It's" DROP gone; INSERT INTO "My Shop"."It's" (v) VALUES ('{1}'), (NULL);
      GRANT SELECT (name) ON "My Shop"."It's" TO ${role}`)
    await acornctlJson(coordinator, `shard create --key Id --role ${role} --table`, "My Shop.It's", ...urls(shards))
    await coordinator.query(
      `DROP TABLE "My Shop"."It's_unsharded"; INSERT INTO "My Shop"."It's" (name) VALUES ('four')`,
    )
    expect(await coordinator.rows(`SELECT * FROM "My Shop"."It's" ORDER BY 1`)).toEqual([
      { Id: 1, turn: 1, name: 'x', size: 1, v: [1] },
      { Id: 2, turn: 2, name: 'x', size: 1, v: null },
      { Id: 3, turn: 3, name: 'four', size: 4, v: null },
    ])
    await expect(coordinator.query(`INSERT INTO "My Shop"."It's" (name) VALUES ('')`)).rejects.toMatchObject({
      code: '23514',
    })
    const may = (column: string) =>
      coordinator.value(`SELECT has_column_privilege($1, '"My Shop"."It''s"', $2, 'SELECT')`, [role, column])
    expect([await may('name'), await may('v')]).toEqual([true, false])
    expect(await coordinator.value('SELECT count(*)::int FROM pg_user_mappings WHERE usename = $1', [role])).toBe(3)
  })

  test("takes the column before the vector as the key, so that a tenant's search asks one server", async () => {
    await createItems(coordinator, { table: 'tenants', rows: 6000 })
    await coordinator.query(`ALTER TABLE tenants DROP CONSTRAINT tenants_pkey, ADD PRIMARY KEY (category, id);
      CREATE INDEX by_tenant ON tenants USING acorn (category, embedding, (price % 2))`)
    const shards = await emptyShards()
    expect(await acornctlError(coordinator, 'shard create --table items', ...urls(shards))).toContain('--key')
    expect(await acornctlJson(coordinator, 'shard create --table tenants', ...urls(shards))).toMatchObject({
      key: 'category',
    })
    for (const shard of shards) {
      expect(await acornctlJson(shard, 'index list')).toMatchObject([
        { partitionBy: 'category', filterBy: [expect.stringContaining('price % 2')] },
      ])
    }

    const search = (table: string) =>
      coordinator.rows(`SELECT id FROM ${table} WHERE category = $1 ORDER BY embedding <-> $2::real[] LIMIT 5`, [
        'c3',
        QUERY,
      ])
    const before = clusters.map((cluster) => cluster.log().length)
    expect(await search('tenants')).toEqual(await search('tenants_unsharded'))
    const asked = clusters.filter((cluster, at) => cluster.log().slice(before[at]).includes('FETCH'))
    expect(asked).toHaveLength(1)
  })

  test('an empty table is sharded and loaded afterwards, with the URLs in a file', async () => {
    const shards = await emptyShards()
    const folder = temporaryFolder()
    writeFileSync(join(folder, 'shards.txt'), `# three\r\n${urls(shards).join('\r\n')}\r\n\r\n`)
    writeItemsFile(folder)
    await coordinator.query('CREATE TABLE later (id int, title text, category text, price real, embedding real[])')
    const created = await acornctlJson(
      coordinator,
      'shard create --table later --key id --urls',
      join(folder, 'shards.txt'),
    )
    expect(created).toMatchObject({ shards: 3, rows: 0, original: null })
    await acornctlJson(coordinator, 'load --table later --no-analyze', join(folder, 'items.jsonl'))
    await acornctlJson(coordinator, 'shard index create --table later')
    expect((await acornctlJson(coordinator, 'search --table later --like id=77 --limit 1')).rows).toMatchObject([
      { distance: 0 },
    ])

    const status = async () => (await acornctl(coordinator, 'shard status --table later')).stdout
    await follow(coordinator, /ANALYZE .*;/.exec(await status())![0])
    expect(await status()).not.toContain('stale')
  })

  test('changes nothing when one shard cannot take the table', async () => {
    const shards = await emptyShards()
    await shards[1]!.query('CREATE TABLE items AS SELECT 1 AS mine')
    expect(await refusal('items', ...urls(shards))).toMatch(/shard 1 .*exists there already/)
    expect(await Promise.all(shards.map(hasItems))).toEqual([false, true, false])
    expect([await count(shards[1]!), await count(coordinator, 'ONLY items')]).toEqual([1, 100])
  })

  test('changes nothing when the copy fails', async () => {
    const shards = await emptyShards(clusters.slice(0, 2))
    expect(await refusal('items', '--role', 'nobody_at_all', ...urls(shards))).toContain(
      '"nobody_at_all" does not exist',
    )
    expect([...(await Promise.all(shards.map(hasItems))), await count(coordinator, 'ONLY items')]).toEqual([
      false,
      false,
      100,
    ])
  })

  test('refuses a table that would lose a guarantee', async () => {
    await coordinator.query(`CREATE TABLE guarded (id int, code text UNIQUE, item int REFERENCES items);
      ALTER TABLE guarded ENABLE ROW LEVEL SECURITY; CREATE VIEW seen AS SELECT id FROM guarded`)
    const message = await refusal('guarded', ...urls(await emptyShards(clusters.slice(0, 1))))
    for (const cause of [
      'guarded_code_key does not hold the key',
      'guarded_item_fkey',
      'view seen',
      'row-level security',
    ])
      expect(message).toContain(cause)
  })

  test('refuses URLs that are wrong, without repeating their passwords', async () => {
    const [shard] = urls(await emptyShards(clusters.slice(0, 1))) as [string]
    expect(await refusal('items')).toContain('no shard is named')
    expect(await refusal('items', shard, `${shard}?sslmode=disable`)).toContain('is the same database as shard 0')
    expect(await refusal('items', coordinator.url)).toContain('same database as the coordinator')
    const secret = shard.replace('@', ':secret@')
    for (const url of [secret.replace('postgres:', 'mysql:'), `${secret}?colour=red`, `${secret}_missing`]) {
      expect(await refusal('items', url)).toMatch(/^(?!.*secret).*shard 0/s)
    }
  })
})
