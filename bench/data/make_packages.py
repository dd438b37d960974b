#!/usr/bin/env python3
"""Embed the one-line description of every Debian package that apt knows with all-MiniLM-L6-v2.

    make_packages.py OUT_DIR

Writes base.fvecs, query.fvecs (held-out packages) and rows.json, shuffled with a fixed seed.
"""
import json
import subprocess
import sys
from email.parser import HeaderParser
from pathlib import Path

import numpy as np
import onnxruntime
from huggingface_hub import hf_hub_download
from tokenizers import Tokenizer

from vecs import write_vecs

MODEL = "Xenova/all-MiniLM-L6-v2"
QUERIES = 1000
BATCH = 64


def packages() -> list[dict]:
    listing = subprocess.run(["apt-cache", "dumpavail"], check=True, capture_output=True, text=True)
    found = {}
    for stanza in listing.stdout.split("\n\n"):
        fields = HeaderParser().parsestr(stanza)
        description = fields["Description"] or fields["Description-en"]
        if description:
            found[fields["Package"]] = {
                "name": fields["Package"],
                "description": description.splitlines()[0],
                "section": fields.get("Section", "unknown"),
                "size": int(fields.get("Installed-Size", 0)),
                "tags": fields.get("Tag", "").replace(",", " ").split(),
            }
    if len(found) < 10 * QUERIES:
        raise SystemExit(f"apt knows only {len(found)} packages: run apt-get update first")
    return [found[name] for name in sorted(found)]


def embed(texts: list[str]) -> np.ndarray:
    tokenizer = Tokenizer.from_file(hf_hub_download(MODEL, "tokenizer.json"))
    tokenizer.padding = None
    options = onnxruntime.SessionOptions()
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    model = onnxruntime.InferenceSession(hf_hub_download(MODEL, "onnx/model.onnx"), options)
    encoder = tokenizer.compile()
    tokens = [encoder.encode(text).ids for text in texts]
    lengths = np.array([len(ids) for ids in tokens])
    vectors = np.empty((len(texts), 384), np.float32)
    # Batches of one length need no padding, so the mean over tokens needs no mask.
    for length in np.unique(lengths):
        same = np.flatnonzero(lengths == length)
        for rows in np.split(same, range(BATCH, len(same), BATCH)):
            ids = np.array([tokens[row] for row in rows], np.int64)
            inputs = {"input_ids": ids, "attention_mask": np.ones_like(ids), "token_type_ids": 0 * ids}
            vectors[rows] = model.run(None, inputs)[0].mean(axis=1)
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def main(out: Path) -> None:
    listed = packages()
    rows = [listed[i] for i in np.random.default_rng(1).permutation(len(listed))]
    vectors = embed([row["description"] for row in rows])
    out.mkdir(parents=True, exist_ok=True)
    write_vecs(out / "query.fvecs", vectors[:QUERIES])
    write_vecs(out / "base.fvecs", vectors[QUERIES:])
    (out / "rows.json").write_text(json.dumps(rows[QUERIES:]))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
