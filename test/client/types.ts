// Checked by the compiler against the installed package, and never run.
import type { Generated, Kysely } from 'kysely'
import {
  castVector,
  cosineDistance,
  createAcornIndex,
  explainSearch,
  l2Distance,
  measureRecall,
  type Strategy,
  toVector,
  type Vector,
  withSearchOptions,
} from 'kysely-acorn'

interface Database {
  items: { id: Generated<number>; title: string; tags: string[]; embedding: Vector; draft: Vector | null }
}

type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false

/** `is<Expected>()(value, true)` compiles only when the types are the same. */
declare function is<Expected>(): <Actual>(value: Actual, same: Same<Actual, Expected>) => void

export async function queries(db: Kysely<Database>): Promise<void> {
  const items = db.selectFrom('items')
  const query = items.select((eb) => [
    'embedding',
    cosineDistance(eb.ref('embedding'), new Float32Array(3)).as('distance'),
    l2Distance(castVector(eb.ref('draft'), 'halfvec', 3), eb.ref('embedding')).as('maybe'),
  ])
  type Row = { embedding: number[]; distance: number; maybe: number | null }
  is<Row[]>()(await query.execute(), true)
  is<Row[]>()((await measureRecall(db, query)).rows, true)
  is<Strategy | undefined>()((await explainSearch(db, query)).scans.at(0)?.strategy, true)
  is<{ id: number }[]>()(await withSearchOptions(db, {}, (trx) => trx.selectFrom('items').select('id').execute()), true)

  for (const embedding of [[1], new Float32Array(1), toVector([1])]) {
    db.insertInto('items').values({ title: '', tags: [], embedding })
  }
  // @ts-expect-error text is no vector
  items.orderBy((eb) => l2Distance(eb.ref('title'), [1]))
  // @ts-expect-error nor is an array of text
  items.orderBy((eb) => l2Distance(eb.ref('tags'), [1]))
  // @ts-expect-error the query is no vector
  items.orderBy((eb) => l2Distance(eb.ref('embedding'), '[1]'))
  // @ts-expect-error the subquery selects no vector
  items.orderBy((eb) => l2Distance(eb.ref('embedding'), items.select('title')))
  // @ts-expect-error text cannot be stored in a vector
  db.updateTable('items').set({ embedding: '[1]' })
  // @ts-expect-error no such strategy
  withSearchOptions(db, { strategy: 'fast' }, async () => {})
}

export async function transactions(db: Kysely<Database>): Promise<void> {
  const controlled = await (await db.startTransaction().execute()).savepoint('mark').execute()
  createAcornIndex(controlled, 'near').on('items').column('embedding')
  await db.transaction().execute(async (trx) => {
    createAcornIndex(trx, 'near').on('items').column('embedding')
    // @ts-expect-error no such table
    createAcornIndex(trx, 'near').on('things')
    await withSearchOptions(trx, {}, (same) => explainSearch(same, same.selectFrom('items').select('id')))
  })
}

// biome-ignore lint/suspicious/noExplicitAny: Kysely's guide types migrations so
export function indexes(db: Kysely<Database>, untyped: Kysely<any>, unknown: Kysely<unknown>): void {
  const index = createAcornIndex(db, 'near').on('items')
  index.column('draft', 'ip').include(['title', 'tags']).where('id', '>', 3).with({ mBeta: 64 })
  createAcornIndex(untyped, 'near').on('anything').column('at').include(['all']).where('id', '>', 3)
  createAcornIndex(unknown, 'near').on('anything').column('at').include(['all']).where('id', '>', 3)
  index.partitionBy('id').filterBy(['title', (eb) => eb.fn('lower', ['title'])])
  // @ts-expect-error no such column
  index.partitionBy('tenant')
  // @ts-expect-error no such table
  createAcornIndex(db, 'near').on('things')
  // @ts-expect-error text is no vector
  index.column('title')
  // @ts-expect-error no such metric
  index.column('embedding', 'hamming')
  // @ts-expect-error no such column
  index.include(['colour'])
  // @ts-expect-error id is a number
  index.where('id', '=', 'seven')
}
