#!/usr/bin/env bash
# Packs a built library as postgresql-MAJOR-acorn, for the PostgreSQL packages of Debian, Ubuntu and PGDG.
# Usage: package-deb.sh MAJOR LIBRARY OUTPUT_DIRECTORY
set -euo pipefail
. "$(dirname "$0")/environment.sh"
umask 022

major=${1:?usage: package-deb.sh MAJOR LIBRARY OUTPUT_DIRECTORY}
name=postgresql-$major-acorn
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
root=$work/debian/$name
lib=/usr/lib/postgresql/$major/lib

DESTDIR=$root "$ACORN_ROOT/scripts/install.sh" "${2:?}" "$lib" "/usr/share/postgresql/$major" 2>/dev/null
strip --strip-debug "$root$lib/acorn.so"
chmod 644 "$root$lib/acorn.so"
install -D -m 644 "$ACORN_ROOT/LICENSE" "$root/usr/share/doc/$name/copyright"

mkdir "$root/DEBIAN"
touch "$work/debian/control"
libraries=$(cd "$work" && dpkg-shlibdeps --warnings=0 -O "$root$lib/acorn.so")
(cd "$root" && find usr -type f -print0 | sort -z | xargs -0 md5sum >DEBIAN/md5sums)
cat >"$root/DEBIAN/control" <<CONTROL
Package: $name
Version: $(acorn_version)-1
Architecture: $(dpkg --print-architecture)
Maintainer: ${DEBFULLNAME:-acorn maintainers} <${DEBEMAIL:-root@localhost}>
Installed-Size: $(du -sk "$root/usr" | cut -f 1)
Depends: postgresql-$major, ${libraries#shlibs:Depends=}
Suggests: postgresql-$major-pgvector
Section: database
Priority: optional
Description: filtered vector search for PostgreSQL $major
 An index access method for nearest-neighbor queries with any WHERE clause.
 It indexes real[] columns and, with pgvector, vector and halfvec columns.
CONTROL

mkdir -p "${3:?}"
dpkg-deb --root-owner-group -Zxz --build "$root" "$3"
