import type { ClientBase, Pool } from 'pg'

/** A pg pool, or a connected client. A load joins the client's open transaction, if it has one. */
export type LoadTarget = Pool | ClientBase

export async function withClient<T>(db: LoadTarget, work: (client: ClientBase) => Promise<T>): Promise<T> {
  if (typeof db?.query !== 'function') throw new TypeError('a load needs a pg Pool or a connected pg Client')
  const borrowed = 'totalCount' in db ? await db.connect() : undefined
  const client = borrowed ?? (db as ClientBase)
  // A lost connection also fails the running query; unheard, the event would end the process.
  let lost: Error | undefined
  const onError = (error: Error) => {
    lost = error
  }
  client.on('error', onError)
  try {
    return await work(client)
  } finally {
    if (!lost) client.off('error', onError)
    borrowed?.release(lost)
  }
}

/** Runs `work` so that all of it happens or none, as a savepoint inside a caller's transaction. */
export async function atomically<T>(client: ClientBase, keep: boolean, work: () => Promise<T>): Promise<T> {
  // The two clocks agree only in the first statement of a transaction.
  const { rowCount } = await client.query('SELECT 1 WHERE now() <> statement_timestamp()')
  const [begin, commit, rollback] = rowCount
    ? ['SAVEPOINT acorn_load', 'RELEASE acorn_load', 'ROLLBACK TO acorn_load; RELEASE acorn_load']
    : ['BEGIN', 'COMMIT', 'ROLLBACK']
  await client.query(begin)
  try {
    const result = await work()
    await client.query(keep ? commit : rollback)
    return result
  } catch (error) {
    // If the connection is gone, the server has rolled back already.
    await client.query(rollback).catch(() => {})
    throw error
  }
}
