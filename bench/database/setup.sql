CREATE EXTENSION IF NOT EXISTS vector;
CREATE EXTENSION IF NOT EXISTS pg_trgm;
CREATE EXTENSION IF NOT EXISTS pg_prewarm;
CREATE EXTENSION IF NOT EXISTS pg_walinspect;
CREATE EXTENSION IF NOT EXISTS pg_buffercache;

-- Exact answers and build records, kept for as long as the relation that they describe.
CREATE TABLE IF NOT EXISTS remembered (relation oid, key text, value json NOT NULL, PRIMARY KEY (relation, key));
DELETE FROM remembered WHERE NOT EXISTS (SELECT FROM pg_class WHERE oid = relation);

-- Shows the planner one vector index of a table, or none. It ignores indexes that are marked invalid,
-- so every system is measured on the very same heap pages.
CREATE OR REPLACE FUNCTION use_index(on_table regclass, chosen regclass) RETURNS void LANGUAGE sql AS $$
  UPDATE pg_index SET indisvalid = NOT indisvalid
  FROM pg_class JOIN pg_am ON pg_am.oid = relam
  WHERE pg_class.oid = indexrelid AND indrelid = on_table AND amname IN ('acorn', 'hnsw', 'vchordrq')
    AND indisvalid <> (indexrelid IS NOT DISTINCT FROM chosen::oid)
$$;
