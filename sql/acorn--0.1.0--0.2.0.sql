\echo Use "ALTER EXTENSION acorn UPDATE" to load this file. \quit
