#!/usr/bin/env python3
"""Time FAISS HNSW, in memory and on one thread, over only the rows that match a filter.

    faiss_limit.py JOB_FILE

The job is JSON: base and queries (paths), ids (a file of int32), asked (query numbers), metric,
grid (efSearch values), target (recall) and index (where the built index is kept). Prints JSON.
"""
import json
import sys
import time
from pathlib import Path

import faiss
import numpy as np

from vecs import read_vecs

M, EF_CONSTRUCTION, LIMIT = 32, 40, 10
MIN_SECONDS = 0.2


def load(path: str, rows: np.ndarray, metric: str) -> np.ndarray:
    vectors = np.ascontiguousarray(read_vecs(Path(path))[rows], np.float32)
    if metric == "cosine":
        faiss.normalize_L2(vectors)
    return vectors


def machine_seconds() -> float:
    user, nice, system = map(int, Path("/proc/stat").read_text().split()[1:4])
    return (user + nice + system) / 100


def built_index(job: dict) -> tuple[faiss.Index, dict]:
    path = Path(job["index"])
    record = path.with_suffix(".json")
    if not record.exists():
        rows = load(job["base"], np.fromfile(job["ids"], "<i4"), job["metric"])
        index = faiss.IndexHNSWFlat(rows.shape[1], M)
        index.hnsw.efConstruction = EF_CONSTRUCTION
        start, cpu, machine = time.perf_counter(), time.process_time(), machine_seconds()
        index.add(rows)
        seconds, cpu = time.perf_counter() - start, time.process_time() - cpu
        others = max(0, machine_seconds() - machine - cpu) / seconds
        build = {"seconds": seconds, "cpuSeconds": cpu, "otherCores": others}
        faiss.write_index(index, str(path))
        record.write_text(json.dumps(build | {"bytes": path.stat().st_size}))
    return faiss.read_index(str(path)), json.loads(record.read_text())


def probe(index: faiss.Index, queries: np.ndarray, farthest: np.ndarray, ef: int) -> dict:
    index.hnsw.efSearch = ef
    faiss.cvar.hnsw_stats.reset()
    found, _ = index.search(queries, farthest.shape[1])
    return {
        "ef": ef,
        "recall": float((found <= farthest * (1 + 1e-4) + 1e-6).mean()),
        "distances": faiss.cvar.hnsw_stats.ndis / len(queries),
    }


def main(job: dict) -> dict:
    index, build = built_index(job)
    queries = load(job["queries"], np.array(job["asked"]), job["metric"])
    limit = min(LIMIT, index.ntotal)
    farthest = np.repeat(index.storage.search(queries, limit)[0][:, -1:], limit, axis=1)
    faiss.omp_set_num_threads(1)
    curve = []
    for ef in job["grid"]:
        curve.append(probe(index, queries, farthest, ef))
        if curve[-1]["recall"] >= job["target"]:
            break
    start, passes = time.perf_counter(), 0
    while time.perf_counter() - start < MIN_SECONDS:
        index.search(queries, limit)
        passes += 1
    ms = (time.perf_counter() - start) * 1000 / passes / len(queries)
    return {"version": faiss.__version__, "rows": index.ntotal, "build": build, "curve": curve, "ms": ms, **curve[-1]}


if __name__ == "__main__":
    print(json.dumps(main(json.loads(Path(sys.argv[1]).read_text()))))
