-- Written by make-fixture.ts.
CREATE TABLE built (
  id integer, embedding real[], shifted real[],
  flag boolean,
  small smallint,
  label integer,
  big bigint,
  single real,
  double double precision,
  price numeric,
  day date,
  moment timestamptz,
  span interval,
  token uuid,
  name text,
  tags text[],
  document jsonb,
  blob bytea
) WITH (autovacuum_enabled = off);
CREATE INDEX built_cosine ON built USING acorn (embedding real_cosine_ops)
  INCLUDE (flag, small, label, big, single, double, price, day, moment, span, token, name, tags, document, blob);
CREATE INDEX built_l2 ON built USING acorn (shifted) WITH (m = 6, gamma = 3, dimensions = 5);
CREATE INDEX built_ip ON built USING acorn (embedding real_ip_ops) INCLUDE (label) WITH (m = 6, gamma = 1);
CREATE INDEX built_l1 ON built USING acorn (embedding real_l1_ops) WITH (m = 4, gamma = 4, backbone = 0);
CREATE TABLE inserted (LIKE built) WITH (autovacuum_enabled = off);
CREATE INDEX inserted_cosine ON inserted USING acorn (embedding real_cosine_ops)
  INCLUDE (flag, small, label, big, single, double, price, day, moment, span, token, name, tags, document, blob);
CREATE INDEX inserted_l2 ON inserted USING acorn (shifted) WITH (m = 6, gamma = 3, dimensions = 5);
CREATE INDEX inserted_ip ON inserted USING acorn (embedding real_ip_ops) INCLUDE (label) WITH (m = 6, gamma = 1);
CREATE INDEX inserted_l1 ON inserted USING acorn (embedding real_l1_ops) WITH (m = 4, gamma = 4, backbone = 0);
CREATE TABLE wide (id integer, embedding real[]) WITH (autovacuum_enabled = off);
CREATE INDEX wide_l2 ON wide USING acorn (embedding);
CREATE TABLE grown (
  id integer, embedding real[],
  token0 uuid,
  token1 uuid,
  token2 uuid,
  token3 uuid,
  token4 uuid,
  token5 uuid,
  token6 uuid,
  token7 uuid,
  token8 uuid,
  token9 uuid,
  token10 uuid,
  token11 uuid,
  token12 uuid,
  token13 uuid,
  token14 uuid,
  token15 uuid,
  token16 uuid,
  token17 uuid,
  token18 uuid,
  token19 uuid,
  token20 uuid,
  token21 uuid,
  token22 uuid,
  token23 uuid,
  token24 uuid,
  token25 uuid,
  token26 uuid,
  token27 uuid,
  token28 uuid,
  token29 uuid,
  token30 uuid
) WITH (autovacuum_enabled = off);
CREATE INDEX grown_l2 ON grown USING acorn (embedding)
  INCLUDE (token0, token1, token2, token3, token4, token5, token6, token7, token8, token9, token10, token11, token12, token13, token14, token15, token16, token17, token18, token19, token20, token21, token22, token23, token24, token25, token26, token27, token28, token29, token30)
  WITH (m = 2, gamma = 1);

  CREATE OR REPLACE FUNCTION item_vector(n integer, dimensions integer DEFAULT 16) RETURNS real[]
  LANGUAGE sql IMMUTABLE PARALLEL SAFE RETURN ARRAY(
    SELECT ((hashint8(hashint4(n) % 20 * 100000 + d) + 0.4 * hashint8(n * 20011::bigint + d)) / 2147483648.0::float8)::real
    FROM generate_series(1, dimensions) d);
CREATE FUNCTION signed_vector(n integer) RETURNS real[] LANGUAGE sql IMMUTABLE
  RETURN ARRAY(SELECT x + 1::real FROM unnest(item_vector(n, 256)) x);
CREATE TABLE signed (id integer, tenant integer, metadata jsonb) WITH (autovacuum_enabled = off);
CREATE INDEX signed_cosine ON signed USING acorn (signed_vector(id) real_cosine_ops, (metadata ->> 'lang'), metadata)
  WITH (m = 6, gamma = 3);
CREATE INDEX signed_tenants ON signed USING acorn (tenant, signed_vector(id)) WITH (m = 6, gamma = 3);
CREATE TABLE crowded (id integer, tenant integer, embedding real[]) WITH (autovacuum_enabled = off);
CREATE INDEX crowded_l2 ON crowded USING acorn (tenant, embedding) WITH (m = 2, gamma = 1);
