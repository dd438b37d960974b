\echo Use "CREATE EXTENSION acorn_vector CASCADE" to load this file. \quit

CREATE OPERATOR CLASS vector_l2_ops DEFAULT FOR TYPE vector USING acorn
    AS OPERATOR 1 <-> (vector, vector) FOR ORDER BY pg_catalog.float_ops;
CREATE OPERATOR CLASS vector_ip_ops FOR TYPE vector USING acorn
    AS OPERATOR 1 <#> (vector, vector) FOR ORDER BY pg_catalog.float_ops;
CREATE OPERATOR CLASS vector_cosine_ops FOR TYPE vector USING acorn
    AS OPERATOR 1 <=> (vector, vector) FOR ORDER BY pg_catalog.float_ops;
CREATE OPERATOR CLASS vector_l1_ops FOR TYPE vector USING acorn
    AS OPERATOR 1 <+> (vector, vector) FOR ORDER BY pg_catalog.float_ops;

CREATE OPERATOR CLASS halfvec_l2_ops DEFAULT FOR TYPE halfvec USING acorn
    AS OPERATOR 1 <-> (halfvec, halfvec) FOR ORDER BY pg_catalog.float_ops;
CREATE OPERATOR CLASS halfvec_ip_ops FOR TYPE halfvec USING acorn
    AS OPERATOR 1 <#> (halfvec, halfvec) FOR ORDER BY pg_catalog.float_ops;
CREATE OPERATOR CLASS halfvec_cosine_ops FOR TYPE halfvec USING acorn
    AS OPERATOR 1 <=> (halfvec, halfvec) FOR ORDER BY pg_catalog.float_ops;
CREATE OPERATOR CLASS halfvec_l1_ops FOR TYPE halfvec USING acorn
    AS OPERATOR 1 <+> (halfvec, halfvec) FOR ORDER BY pg_catalog.float_ops;

-- pgvector casts vector to real[] implicitly, so "column <-> $1::real[]" would pick acorn's real[] operator and
-- miss the column's index. These operators match such pairs exactly, and the planner inlines each into
-- pgvector's own. Mixing vector with halfvec would then be ambiguous, so those pairs keep pgvector's meaning.
DO $$
DECLARE
    pair record;
BEGIN
    FOR pair IN
        SELECT * FROM
            (VALUES ('<->', 'acorn_l2_distance'), ('<#>', 'acorn_negative_inner_product'),
                    ('<=>', 'acorn_cosine_distance'), ('<+>', 'acorn_l1_distance')) AS distance (symbol, name),
            (VALUES ('vector', 'real[]', 'vector'), ('real[]', 'vector', 'vector'),
                    ('halfvec', 'real[]', 'halfvec'), ('real[]', 'halfvec', 'halfvec'),
                    ('halfvec', 'vector', 'halfvec'), ('vector', 'halfvec', 'halfvec')) AS types (a, b, common)
    LOOP
        EXECUTE pg_catalog.format(
            'CREATE FUNCTION %1$s(a %3$s, b %4$s) RETURNS double precision
                 LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE RETURN a::%5$s %2$s b::%5$s;
             CREATE OPERATOR %2$s (LEFTARG = %3$s, RIGHTARG = %4$s, FUNCTION = %1$s)',
            pair.name, pair.symbol, pair.a, pair.b, pair.common);
    END LOOP;
END
$$;
