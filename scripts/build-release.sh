#!/usr/bin/env bash
# Builds an earlier release from the git history into the cache, once, and prints the folder that holds its acorn.so
# and SQL scripts. The upgrade test starts from it.
# Usage: build-release.sh VERSION MAJOR
set -euo pipefail
. "$(dirname "$0")/environment.sh"
umask 022

version=${1:?usage: build-release.sh VERSION MAJOR}
major=${2:?}
case $version in
  0.1.0) commit=c60609d2b57943707f5f7377668f87cb16a39d49 ;;
  *) die "acorn has no release $version" ;;
esac

folder=$ACORN_CACHE_DIR/releases/$version/pg$major
if [ ! -e "$folder/acorn.so" ]; then
  git -C "$ACORN_ROOT" cat-file -e "$commit" 2>/dev/null ||
    die "release $version is built from commit $commit, which this checkout lacks; in a shallow clone, run: git fetch --unshallow"
  work=$(mktemp -d)
  trap 'rm -rf "$work"' EXIT
  git -C "$ACORN_ROOT" archive "$commit" Cargo.toml Cargo.lock extension sql | tar -x -C "$work"
  # It shares the checkout's target directory, to reuse the dependencies, so its library needs another file name.
  sed -i 's/^\[lib\]$/&\nname = "acorn_release"/' "$work/extension/postgres/Cargo.toml"
  target=${CARGO_TARGET_DIR:-$ACORN_ROOT/target}
  pg_config=$("$ACORN_ROOT/scripts/find-postgres.sh" "$major")
  PGRX_PG_CONFIG_PATH=$(realpath -s "$pg_config") cargo build --locked --release --package acorn --features "pg$major" \
    --manifest-path "$work/Cargo.toml" --target-dir "$target" >&2
  install -D -m 644 -t "$folder" "$work"/sql/*--*.sql
  install -m 755 "$target/release/libacorn_release.so" "$folder/acorn.so.new"
  mv "$folder/acorn.so.new" "$folder/acorn.so"
fi
echo "$folder"
