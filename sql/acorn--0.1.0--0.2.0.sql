\echo Use "ALTER EXTENSION acorn UPDATE" to load this file. \quit

-- Serves every key column that is not the vector. The index reads clauses by itself, so the class has no operator.
CREATE OPERATOR CLASS filter_ops DEFAULT FOR TYPE anyelement USING acorn AS STORAGE anyelement;

CREATE FUNCTION acorn_maintain(index regclass) RETURNS bigint AS 'MODULE_PATHNAME' LANGUAGE C STRICT;

-- acorn_index_info gains a last column. No ALTER FUNCTION adds one, and dropping the function would lose its grants
-- and fail on any view that calls it. Such a view keeps the columns that it had.
UPDATE pg_catalog.pg_proc
SET proallargtypes = pg_catalog.array_append(proallargtypes, 'pg_catalog.int8'::pg_catalog.regtype::pg_catalog.oid),
    proargmodes = pg_catalog.array_append(proargmodes, 'o'::pg_catalog."char"),
    proargnames = pg_catalog.array_append(proargnames, 'pending_rows'::pg_catalog.text)
WHERE oid OPERATOR(pg_catalog.=) 'acorn_index_info(pg_catalog.regclass)'::pg_catalog.regprocedure::pg_catalog.oid;
