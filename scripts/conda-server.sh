#!/usr/bin/env bash
# Installs conda-forge's PostgreSQL and pgvector into the cache, for a major that no stable Debian has.
# Usage: conda-server.sh MAJOR
set -euo pipefail
. "$(dirname "$0")/environment.sh"
umask 022

major=${1:?usage: conda-server.sh MAJOR}
prefix=$ACORN_CACHE_DIR/pg$major

# The programs hold their own path, so they are installed in place.
rm -rf "$prefix"
trap 'rm -rf "$prefix"' ERR
micromamba create --yes --quiet --prefix "$prefix" --override-channels --channel conda-forge \
  "postgresql=$major" pgvector >&2
# The server was built against an old C library, which had this header.
echo '#include <locale.h>' >"$("$prefix/bin/pg_config" --includedir-server)/xlocale.h"
"$prefix/bin/postgres" --version >&2
