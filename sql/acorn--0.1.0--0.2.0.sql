\echo Use "ALTER EXTENSION acorn UPDATE" to load this file. \quit

-- Serves every key column that is not the vector. The index reads clauses by itself, so the class has no operator.
CREATE OPERATOR CLASS filter_ops DEFAULT FOR TYPE anyelement USING acorn AS STORAGE anyelement;
