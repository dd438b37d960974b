import { type Kysely, sql } from 'kysely'
import { createAcornExtension } from 'kysely-acorn'

export async function up(db: Kysely<unknown>): Promise<void> {
  await createAcornExtension(db, { pgvector: true })
  // Each foreign key holds the tenant, so that no row can point into another tenant.
  await sql`
    CREATE TABLE tenants (
      id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
      name text NOT NULL UNIQUE
    );
    CREATE TABLE members (
      id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
      tenant_id int NOT NULL REFERENCES tenants ON DELETE CASCADE,
      name text NOT NULL,
      token_hash bytea NOT NULL UNIQUE,
      UNIQUE (tenant_id, id)
    );
    CREATE TABLE documents (
      id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
      tenant_id int NOT NULL,
      author_id int NOT NULL,
      title text NOT NULL,
      restricted boolean NOT NULL,
      UNIQUE (tenant_id, id),
      FOREIGN KEY (tenant_id, author_id) REFERENCES members (tenant_id, id) ON DELETE CASCADE
    );
    CREATE TABLE grants (
      tenant_id int NOT NULL,
      member_id int NOT NULL,
      document_id int NOT NULL,
      PRIMARY KEY (member_id, document_id),
      FOREIGN KEY (tenant_id, member_id) REFERENCES members (tenant_id, id) ON DELETE CASCADE,
      FOREIGN KEY (tenant_id, document_id) REFERENCES documents (tenant_id, id) ON DELETE CASCADE
    );
    CREATE TABLE chunks (
      id int GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
      tenant_id int NOT NULL,
      document_id int NOT NULL,
      content text NOT NULL,
      words tsvector GENERATED ALWAYS AS (to_tsvector('english', content)) STORED,
      embedding vector(384) NOT NULL,
      FOREIGN KEY (tenant_id, document_id) REFERENCES documents (tenant_id, id) ON DELETE CASCADE
    );
    CREATE INDEX ON chunks (tenant_id, document_id)
  `.execute(db)
}

export async function down(db: Kysely<unknown>): Promise<void> {
  await sql`DROP TABLE chunks, grants, documents, members, tenants`.execute(db)
}
