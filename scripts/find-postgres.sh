#!/usr/bin/env bash
# Prints the pg_config of the installation that tests, the demo and the benchmark use for a major.
# Usage: find-postgres.sh MAJOR
set -euo pipefail
. "$(dirname "$0")/environment.sh"

major=${1:?usage: find-postgres.sh MAJOR}

# Debian 12 has no pgvector, so 15 is tested without it.
complete() {
  [ -x "$1" ] && [ "$(pg_major "$1")" = "$major" ] &&
    [ -x "$("$1" --bindir)/postgres" ] &&
    [ -f "$("$1" --includedir-server)/postgres.h" ] &&
    { [ "$major" = 15 ] || [ -f "$("$1" --sharedir)/extension/vector.control" ]; }
}

named=ACORN_PG_CONFIG_$major
if [ -n "${!named:-}" ]; then
  complete "${!named}" || die "$named must name the pg_config of PostgreSQL $major with its server, headers and (after 15) pgvector"
  echo "${!named}"
  exit
fi

for candidate in \
  "/usr/lib/postgresql/$major/bin/pg_config" \
  "/usr/pgsql-$major/bin/pg_config" \
  "$(command -v pg_config || true)" \
  "$ACORN_CACHE_DIR/pg$major/bin/pg_config" \
  "$ACORN_CACHE_DIR/pg$major/usr/lib/postgresql/$major/bin/pg_config"; do
  if complete "$candidate"; then
    echo "$candidate"
    exit
  fi
done
die "PostgreSQL $major is not set up; run make setup"
