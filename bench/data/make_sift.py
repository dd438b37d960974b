#!/usr/bin/env python3
"""Compute a SIFT set of up to 1.6 million real 128-d descriptors from photographs that Debian ships.

    make_sift.py OUT_DIR [--rows 1000000] [--queries 1000]

Writes base.bvecs and query.bvecs (the TEXMEX format of SIFT1M), shuffled with a fixed seed.
Takes about three minutes on two cores.
"""
import argparse
import subprocess
import tempfile
from pathlib import Path

import cv2
import numpy as np

from vecs import write_vecs

PACKAGES = [
    "plasma-workspace-wallpapers", "mate-backgrounds", "ukui-wallpapers",
    "lomiri-wallpapers-20.04", "lomiri-wallpapers-16.04", "opencv-doc",
]
LONGEST_SIDE = 2200


def unpack_photographs(folder: Path) -> list[Path]:
    subprocess.run(["apt-get", "download", *PACKAGES], cwd=folder, check=True)
    for package in sorted(folder.glob("*.deb")):
        subprocess.run(["dpkg-deb", "-x", package, folder / "files"], check=True)
    return sorted(p for p in (folder / "files").rglob("*.jp*g") if p.is_file() and not p.is_symlink())


def descriptors(photographs: list[Path]) -> np.ndarray:
    sift = cv2.SIFT_create(nfeatures=40_000, contrastThreshold=0.01)
    found = []
    for path in photographs:
        image = cv2.imread(str(path), cv2.IMREAD_GRAYSCALE)
        if image is None:
            continue
        if (scale := LONGEST_SIDE / max(image.shape)) < 1:
            image = cv2.resize(image, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)
        _, rows = sift.detectAndCompute(image, None)
        if rows is not None:
            found.append(rows.astype(np.uint8))
    distinct = np.unique(np.concatenate(found).view("V128"))
    return distinct.view(np.uint8).reshape(-1, 128)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--queries", type=int, default=1_000)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        rows = descriptors(unpack_photographs(Path(folder)))
    if args.rows + args.queries > len(rows):
        raise SystemExit(f"only {len(rows)} descriptors were found")
    rows = rows[np.random.default_rng(1).permutation(len(rows))]
    args.out.mkdir(parents=True, exist_ok=True)
    write_vecs(args.out / "query.bvecs", rows[: args.queries])
    write_vecs(args.out / "base.bvecs", rows[args.queries : args.queries + args.rows])
    print(f"{args.rows} rows and {args.queries} queries of {len(rows)} descriptors in {args.out}")


if __name__ == "__main__":
    main()
