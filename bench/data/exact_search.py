#!/usr/bin/env python3
"""Exact nearest rows in double precision, for sets on which JavaScript would take minutes.

    exact_search.py JOB.json

The job names the base and query files, the metric, the limit, a file of 32-bit row numbers, and groups. Each group has
its queries, and how many of the file's next numbers they search. Prints the rows found for each query of each group,
nearest first, with any that tie with the last.
"""
import json
import sys
from pathlib import Path

import numpy as np

from vecs import read_vecs

ROWS_AT_ONCE, QUERIES_AT_ONCE = 4096, 100


def in_euclidean_space(rows: np.ndarray, metric: str) -> tuple[np.ndarray, np.ndarray]:
    """The rows, placed so that Euclidean distance ranks as the metric does, and their squared lengths."""
    rows = rows.astype(np.float64)
    squares = np.einsum("ij,ij->i", rows, rows)
    if metric == "l2":
        return rows, squares
    rows /= np.sqrt(np.where(squares > 0, squares, 1))[:, None]
    # A zero vector has no cosine distance, and PostgreSQL sorts it last.
    return rows, np.where(squares > 0, 1, np.inf)


def search(base: np.ndarray, ids: np.ndarray, queries: np.ndarray, job: dict) -> list[list[int]]:
    if len(ids) == 0:
        return [[] for _ in queries]
    queries, query_squares = in_euclidean_space(queries, job["metric"])
    distances = np.empty((len(queries), len(ids)))
    for at in range(0, len(ids), ROWS_AT_ONCE):
        rows, squares = in_euclidean_space(base[ids[at : at + ROWS_AT_ONCE]], job["metric"])
        distances[:, at : at + len(rows)] = query_squares[:, None] + squares - 2 * (queries @ rows.T)
    last, found = min(job["limit"], len(ids)) - 1, []
    for row in distances:
        bound = np.partition(row, last)[last] * (1 + job["tie"]["relative"]) + job["tie"]["absolute"]
        near = np.flatnonzero(row <= bound)
        found.append(ids[near[np.argsort(row[near], kind="stable")]].tolist())
    return found


def main(job: dict) -> None:
    base, queries = read_vecs(Path(job["base"])), read_vecs(Path(job["queries"]))
    lists = np.split(np.fromfile(job["ids"], "<i4"), np.cumsum([group["rows"] for group in job["groups"]]))
    answers = []
    for group, ids in zip(job["groups"], lists):
        batches = np.split(queries[group["queries"]], range(QUERIES_AT_ONCE, len(group["queries"]), QUERIES_AT_ONCE))
        answers.append([found for batch in batches for found in search(base, np.sort(ids), batch, job)])
    print(json.dumps(answers))


if __name__ == "__main__":
    main(json.loads(Path(sys.argv[1]).read_text()))
