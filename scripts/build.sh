#!/usr/bin/env bash
# Builds the release library for one PostgreSQL installation.
# Usage: build.sh PG_CONFIG OUTPUT_FILE
set -euo pipefail
. "$(dirname "$0")/environment.sh"

pg_config=$(command -v "${1:?usage: build.sh PG_CONFIG OUTPUT_FILE}")
major=$(pg_major "$pg_config")
grep -q "^pg$major = " "$ACORN_ROOT/extension/postgres/Cargo.toml" || die "acorn does not build for PostgreSQL $major"

# All majors share a target directory, so that the build tools are compiled once.
target=${CARGO_TARGET_DIR:-$ACORN_ROOT/target}
PGRX_PG_CONFIG_PATH=$(realpath -s "$pg_config") cargo build --locked --release --package acorn --features "pg$major" \
  --manifest-path "$ACORN_ROOT/Cargo.toml" --target-dir "$target"
install -D -m 755 "$target/release/libacorn.so" "$2"
