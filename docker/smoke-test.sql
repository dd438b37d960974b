-- Fails unless a filtered search runs through acorn and finds the exact answer. Leaves nothing behind.
\set ON_ERROR_STOP on
BEGIN;
CREATE EXTENSION IF NOT EXISTS acorn;
CREATE TEMPORARY TABLE points AS
  SELECT id, id % 12 AS label, ARRAY[id % 100, id / 100]::real[] AS embedding FROM generate_series(0, 9999) AS id;
CREATE INDEX ON points USING acorn (embedding) INCLUDE (label);
ANALYZE points;
-- A table this small is also quick to scan, and it is the index that is on trial.
SET LOCAL enable_seqscan = off;

DO $$
DECLARE
  search text := $q$SELECT id FROM points WHERE label = 3 ORDER BY embedding <-> '{40.2,50.1}' LIMIT 3$q$;
  plan json;
  found int[];
BEGIN
  EXECUTE 'EXPLAIN (FORMAT JSON) ' || search INTO plan;
  ASSERT plan::text LIKE '%AcornScan%', plan;
  EXECUTE format('SELECT ARRAY(%s)', search) INTO found;
  ASSERT found = '{5139,4839,5043}', found;
  RAISE NOTICE 'acorn % found %', acorn_version(), found;
END $$;
ROLLBACK;
