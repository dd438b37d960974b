#!/usr/bin/env python3
"""Lift a set of unit vectors to 1,536 dimensions through one fixed random tanh layer.

    make_wide.py IN_DIR OUT_DIR ROWS

The result has full rank and keeps the neighborhoods of the source, roughly.
"""
import sys
from pathlib import Path

import numpy as np

from vecs import read_vecs, write_vecs

DIMENSIONS = 1536
GAIN = 2

source, out = map(Path, sys.argv[1:3])
out.mkdir(parents=True, exist_ok=True)
for name in ("base.fvecs", "query.fvecs"):
    rows = np.array(read_vecs(source / name)[: int(sys.argv[3])])
    weights = np.random.default_rng(1).standard_normal((rows.shape[1], DIMENSIONS), np.float32)
    lifted = np.tanh(GAIN * rows @ weights)
    write_vecs(out / name, lifted / np.linalg.norm(lifted, axis=1, keepdims=True))
