import { type Kysely, sql } from 'kysely'

const tenant = sql`current_setting('app.tenant')::int`
const member = sql`current_setting('app.member')::int`

export async function up(db: Kysely<unknown>): Promise<void> {
  // A role belongs to the server, so another database may have made it already.
  const { rows } = await sql`SELECT FROM pg_roles WHERE rolname = 'retrieval_member'`.execute(db)
  if (rows.length === 0) await sql`CREATE ROLE retrieval_member`.execute(db)
  await sql`
    GRANT retrieval_member TO current_user;
    GRANT SELECT, INSERT ON documents, grants, chunks TO retrieval_member;

    ALTER TABLE grants ENABLE ROW LEVEL SECURITY;
    CREATE POLICY reading ON grants FOR SELECT USING (member_id = ${member});
    CREATE POLICY writing ON grants FOR INSERT
      WITH CHECK (document_id IN (SELECT id FROM documents WHERE author_id = ${member}));

    ALTER TABLE documents ENABLE ROW LEVEL SECURITY;
    CREATE POLICY reading ON documents FOR SELECT
      USING (tenant_id = ${tenant} AND (NOT restricted OR author_id = ${member} OR id IN (SELECT document_id FROM grants)));
    CREATE POLICY writing ON documents FOR INSERT WITH CHECK (author_id = ${member});

    ALTER TABLE chunks ENABLE ROW LEVEL SECURITY;
    CREATE POLICY reading ON chunks FOR SELECT
      USING (tenant_id = ${tenant} AND document_id IN (SELECT id FROM documents));
    CREATE POLICY writing ON chunks FOR INSERT
      WITH CHECK (document_id IN (SELECT id FROM documents WHERE author_id = ${member}))
  `.execute(db)
}

export async function down(db: Kysely<unknown>): Promise<void> {
  for (const table of ['chunks', 'documents', 'grants'].map(sql.table)) {
    await sql`
      REVOKE ALL ON ${table} FROM retrieval_member;
      DROP POLICY reading ON ${table};
      DROP POLICY writing ON ${table};
      ALTER TABLE ${table} DISABLE ROW LEVEL SECURITY
    `.execute(db)
  }
}
