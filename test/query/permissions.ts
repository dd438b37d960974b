import { createSamples } from './items.js'
import type { Session } from './session.js'

export const DOCUMENTS = 2000
export const CHUNKS_PER_DOCUMENT = 6

/** Members, by what they may read. */
export const readers = { nobody: 0, few: 1, some: 2, most: 3, all: 4, withNull: 5 } as const

/**
 * Chunks of documents, and three ways to say who may read a document: `grants`, `teams` with `team_grants`, and a tree
 * of `folders`. A chunk names its document once for each place where keys can take effect: `doc`, `doc_uuid` and
 * `doc_text` are in INCLUDE, `btree_doc` has a B-tree, `both_doc` has both, and `heap_doc` has neither.
 */
export async function createPermissions(session: Session): Promise<void> {
  await createSamples(session)
  await session.query(`
    CREATE TABLE documents WITH (autovacuum_enabled = off) AS
      SELECT id, md5(id::text)::uuid AS uuid, ('doc ' || id)::varchar AS name, id % 50 AS owner, id % 100 AS folder
      FROM generate_series(1, ${DOCUMENTS}) id;
    CREATE TABLE chunks WITH (autovacuum_enabled = off) AS
      SELECT n AS id, d.id AS doc, d.id AS btree_doc, d.id AS both_doc, d.id AS heap_doc, d.uuid AS doc_uuid,
             d.name AS doc_text, n % 400 = 0 AS public, n % 3 AS kind, sample(n) AS embedding
      FROM generate_series(1, ${DOCUMENTS * CHUNKS_PER_DOCUMENT}) n
      LEFT JOIN documents d ON d.id = 1 + n * 7919 % ${DOCUMENTS} AND n % 501 <> 0 ORDER BY n;
    CREATE TABLE grants WITH (autovacuum_enabled = off) AS
      SELECT member, id AS doc FROM documents, generate_series(1, 200) member
      WHERE CASE member WHEN ${readers.few} THEN id = 77 WHEN ${readers.most} THEN id % 50 <> 0 WHEN ${readers.all} THEN true
                        ELSE pick(id, member, 50) = 0 END
      UNION ALL VALUES (${readers.withNull}, NULL::int);
    CREATE TABLE teams AS SELECT member, member % 20 AS team FROM generate_series(1, 200) member;
    CREATE TABLE team_grants AS SELECT pick(id, 9, 40) AS team, id AS doc FROM documents;
    CREATE TABLE folders AS SELECT id, nullif(id, 0) / 2 AS parent FROM generate_series(0, 99) id;
    CREATE TABLE shelves AS SELECT member, array_agg(doc) AS docs FROM grants GROUP BY member;
    ALTER TABLE chunks ADD PRIMARY KEY (id);
    ALTER TABLE documents ADD PRIMARY KEY (id);
    ALTER TABLE shelves ADD PRIMARY KEY (member);
    CREATE UNIQUE INDEX ON grants (member, doc);
    CREATE INDEX ON team_grants (team);
    CREATE INDEX ON chunks (btree_doc);
    CREATE INDEX ON chunks (both_doc);
    CREATE INDEX ON chunks (public) WHERE public;
    CREATE INDEX chunks_acorn ON chunks USING acorn (embedding) INCLUDE (doc, both_doc, doc_uuid, doc_text, public, kind);
    CREATE FUNCTION docs_of(int) RETURNS int[] STABLE LANGUAGE plpgsql
      AS $$ BEGIN RETURN ARRAY(SELECT doc FROM grants WHERE member = $1); END $$`)
  await session.query('VACUUM ANALYZE')
}

/** Conditions on the chunk `c`, which pass those whose column `key` is a document that `member` may read. */
export function subqueries(key: string, member: number | string): Record<string, string> {
  const granted = `SELECT doc FROM grants WHERE member = ${member}`
  return {
    IN: `c.${key} IN (${granted})`,
    EXISTS: `EXISTS (SELECT FROM grants g WHERE g.doc = c.${key} AND g.member = ${member})`,
    'IN under OR': `(c.public OR c.${key} IN (${granted}))`,
    'EXISTS under OR': `(c.public OR EXISTS (SELECT FROM grants g WHERE c.${key} = g.doc AND g.member = ${member}))`,
    'IN under CASE': `CASE WHEN c.public THEN true ELSE c.${key} IN (${granted}) END`,
    'a join in a subquery': `c.${key} IN (SELECT doc FROM team_grants JOIN teams USING (team) WHERE member = ${member})`,
    'a subquery in a subquery': `c.${key} IN (SELECT doc FROM grants WHERE member = (SELECT ${member}))`,
    UNION: `c.${key} IN (${granted} UNION SELECT id FROM documents WHERE owner = -${member})`,
    GROUP_BY: `c.${key} IN (${granted} GROUP BY doc HAVING count(*) > 0)`,
    LIMIT: `(c.public OR c.${key} IN (${granted} ORDER BY doc LIMIT 30))`,
    'a set-returning function': `c.${key} IN (SELECT unnest(docs_of(${member})))`,
  }
}

/** The same for conditions that pass the documents which `member` may not read. */
export function negations(key: string, member: number | string): Record<string, string> {
  const granted = `SELECT doc FROM grants WHERE member = ${member}`
  const exists = `EXISTS (SELECT FROM grants g WHERE g.doc = c.${key} AND g.member = ${member})`
  return {
    'NOT IN': `c.${key} NOT IN (${granted})`,
    '<> ALL': `c.${key} <> ALL (${granted} AND doc < 60)`,
    'NOT EXISTS': `NOT ${exists}`,
    'NOT EXISTS under OR': `(c.public OR NOT ${exists})`,
  }
}

/** The same for arrays whose length the planner cannot know. */
export function arrays(key: string, member: number | string): Record<string, string> {
  return {
    'ARRAY (subquery)': `c.${key} = ANY (ARRAY(SELECT doc FROM grants WHERE member = ${member}))`,
    'a stored array': `c.${key} = ANY ((SELECT docs FROM shelves WHERE member = ${member})::int[])`,
  }
}

/** What follows `FROM chunks c`. */
export function joins(key: string, member: number): Record<string, string> {
  return {
    JOIN: `JOIN grants g ON g.doc = c.${key} WHERE g.member = ${member}`,
    'a chain': `JOIN documents d ON d.id = c.${key} JOIN grants g ON g.doc = d.id WHERE g.member = ${member}`,
    'a chain of other keys': `JOIN team_grants g ON g.doc = c.${key} JOIN teams t USING (team) WHERE t.member = ${member}`,
    'a join that only adds columns': `LEFT JOIN documents d ON d.id = c.id JOIN grants g ON g.doc = c.${key} WHERE g.member = ${member} AND d.owner IS DISTINCT FROM -1`,
    'an OR over an outer join': `JOIN documents d ON d.id = c.${key} LEFT JOIN shelves s ON s.member = d.owner + 6 WHERE d.id = -${member} OR s.member = ${member} + 6`,
    DISTINCT: `JOIN (SELECT DISTINCT doc FROM grants WHERE member = ${member}) g ON g.doc = c.${key}`,
    'a wider type': `JOIN grants g ON g.doc::bigint = c.${key} WHERE g.member = ${member}`,
    'an array column': `JOIN shelves s ON c.${key} = ANY (s.docs) WHERE s.member = ${member}`,
    'an unnested column': `JOIN (shelves s CROSS JOIN unnest(s.docs) g (doc)) ON g.doc = c.${key} WHERE s.member = ${member}`,
    unnest: `JOIN unnest(docs_of(${member})) g (doc) ON g.doc = c.${key}`,
  }
}

export const nearest = (rest: string, limit = 10) =>
  `SELECT c.id, c.embedding <-> $1 AS distance FROM chunks c ${rest} ORDER BY distance LIMIT ${limit}`
