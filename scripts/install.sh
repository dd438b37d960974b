#!/usr/bin/env bash
# Copies a built library and the SQL scripts into a PostgreSQL installation, under DESTDIR if that is set.
# Usage: install.sh LIBRARY PKGLIBDIR SHAREDIR
set -euo pipefail
. "$(dirname "$0")/environment.sh"

library=${1:?usage: install.sh LIBRARY PKGLIBDIR SHAREDIR}
lib=${DESTDIR:-}${2:?}
extensions=${DESTDIR:-}${3:?}/extension

run=()
if ! { mkdir -p "$lib" "$extensions" 2>/dev/null && [ -w "$lib" ] && [ -w "$extensions" ]; }; then
  has sudo || die "$lib or $extensions is not writable, and there is no sudo; run this as their owner"
  say "Using sudo to write to $lib and $extensions"
  run=(as_root)
fi

# A rename, so that a running backend keeps the file that it has mapped and a new one never sees half of one.
"${run[@]}" install -D -m 755 "$library" "$lib/acorn.so.new"
"${run[@]}" mv -f "$lib/acorn.so.new" "$lib/acorn.so"
"${run[@]}" install -D -m 644 -t "$extensions" "$ACORN_ROOT"/sql/*.control "$ACORN_ROOT"/sql/*--*.sql
say "Installed acorn $(acorn_version) in $lib and $extensions"
