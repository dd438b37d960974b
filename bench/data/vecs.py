"""The TEXMEX formats: each row is a 32-bit length, then bytes (.bvecs) or floats (.fvecs)."""
from pathlib import Path

import numpy as np


def element(path: Path) -> np.dtype:
    return np.dtype("u1" if path.suffix == ".bvecs" else "<f4")


def read_vecs(path: Path) -> np.ndarray:
    dimensions = int(np.fromfile(path, "<i4", count=1)[0])
    return np.memmap(path, [("length", "<i4"), ("vector", element(path), (dimensions,))], "r")["vector"]


def write_vecs(path: Path, rows: np.ndarray) -> None:
    header = np.full((len(rows), 1), rows.shape[1], "<i4").view(np.uint8)
    np.hstack([header, np.ascontiguousarray(rows, element(path)).view(np.uint8)]).tofile(path)
