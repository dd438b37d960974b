\echo Use "CREATE EXTENSION acorn" to load this file. \quit

CREATE FUNCTION acorn_handler(internal) RETURNS index_am_handler AS 'MODULE_PATHNAME' LANGUAGE C;
CREATE ACCESS METHOD acorn TYPE INDEX HANDLER acorn_handler;
COMMENT ON ACCESS METHOD acorn IS 'filtered vector search';

CREATE FUNCTION acorn_l2_distance(real[], real[]) RETURNS double precision
    AS 'MODULE_PATHNAME' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE COST 10;
CREATE OPERATOR <-> (LEFTARG = real[], RIGHTARG = real[], FUNCTION = acorn_l2_distance, COMMUTATOR = <->);
CREATE OPERATOR CLASS real_l2_ops DEFAULT FOR TYPE real[] USING acorn
    AS OPERATOR 1 <-> (real[], real[]) FOR ORDER BY pg_catalog.float_ops;

CREATE FUNCTION acorn_negative_inner_product(real[], real[]) RETURNS double precision
    AS 'MODULE_PATHNAME' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE COST 10;
CREATE OPERATOR <#> (LEFTARG = real[], RIGHTARG = real[], FUNCTION = acorn_negative_inner_product, COMMUTATOR = <#>);
CREATE OPERATOR CLASS real_ip_ops FOR TYPE real[] USING acorn
    AS OPERATOR 1 <#> (real[], real[]) FOR ORDER BY pg_catalog.float_ops;

CREATE FUNCTION acorn_cosine_distance(real[], real[]) RETURNS double precision
    AS 'MODULE_PATHNAME' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE COST 10;
CREATE OPERATOR <=> (LEFTARG = real[], RIGHTARG = real[], FUNCTION = acorn_cosine_distance, COMMUTATOR = <=>);
CREATE OPERATOR CLASS real_cosine_ops FOR TYPE real[] USING acorn
    AS OPERATOR 1 <=> (real[], real[]) FOR ORDER BY pg_catalog.float_ops;

CREATE FUNCTION acorn_l1_distance(real[], real[]) RETURNS double precision
    AS 'MODULE_PATHNAME' LANGUAGE C IMMUTABLE STRICT PARALLEL SAFE COST 10;
CREATE OPERATOR <+> (LEFTARG = real[], RIGHTARG = real[], FUNCTION = acorn_l1_distance, COMMUTATOR = <+>);
CREATE OPERATOR CLASS real_l1_ops FOR TYPE real[] USING acorn
    AS OPERATOR 1 <+> (real[], real[]) FOR ORDER BY pg_catalog.float_ops;

CREATE FUNCTION acorn_version() RETURNS text AS 'MODULE_PATHNAME' LANGUAGE C STABLE PARALLEL SAFE;

CREATE FUNCTION acorn_index_info(
    index regclass,
    OUT format_version integer,
    OUT metric text,
    OUT dimensions integer,
    OUT m integer,
    OUT gamma integer,
    OUT m_beta integer,
    OUT ef_construction integer,
    OUT backbone integer,
    OUT live_nodes bigint,
    OUT dead_nodes bigint,
    OUT free_nodes bigint,
    OUT unranked_rows bigint,
    OUT cells bigint,
    OUT levels integer,
    OUT mean_degree double precision,
    OUT code_bytes bigint,
    OUT neighbor_bytes bigint,
    OUT row_bytes bigint,
    OUT column_bytes bigint,
    OUT other_bytes bigint,
    OUT total_bytes bigint
) AS 'MODULE_PATHNAME' LANGUAGE C STRICT PARALLEL RESTRICTED;

CREATE FUNCTION acorn_graph(index regclass)
    RETURNS TABLE (node bigint, level integer, heap_tid tid, neighbors bigint[])
    AS 'MODULE_PATHNAME' LANGUAGE C STRICT PARALLEL RESTRICTED;

CREATE FUNCTION acorn_check(index regclass, heapallindexed boolean DEFAULT false) RETURNS void
    AS 'MODULE_PATHNAME' LANGUAGE C STRICT PARALLEL RESTRICTED;

-- As with amcheck and pgstattuple, the right to call these is the only check.
REVOKE ALL ON FUNCTION acorn_index_info(regclass), acorn_graph(regclass), acorn_check(regclass, boolean) FROM PUBLIC;
GRANT EXECUTE ON FUNCTION acorn_index_info(regclass) TO pg_stat_scan_tables;
