\echo Use "ALTER EXTENSION acorn_vector UPDATE" to load this file. \quit
