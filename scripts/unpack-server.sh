#!/usr/bin/env bash
# Unpacks Debian's PostgreSQL or PgBouncer, with the libraries it needs, into the cache. Needs no root, runs no
# package script and starts no service, so a server that the machine already has is not affected.
# Usage: unpack-server.sh pgMAJOR|pgbouncer
set -euo pipefail
. "$(dirname "$0")/environment.sh"
umask 022

name=${1:?usage: unpack-server.sh pgMAJOR|pgbouncer}
major=
if [ "$name" = pgbouncer ]; then
  suite=bookworm bin=usr/sbin server=pgbouncer packages=(pgbouncer)
else
  major=${name#pg}
  suite=$(debian_suite "$major")
  [ -n "$suite" ] || die "no stable Debian has PostgreSQL $major"
  bin=usr/lib/postgresql/$major/bin server=postgres packages=("postgresql-$major")
  [ "$major" = 15 ] || packages+=("postgresql-$major-pgvector")
fi
mirror=$(debian_mirror)
[ -n "$mirror" ] || die "no Debian mirror is known; set ACORN_DEBIAN_MIRROR"
prefix=$ACORN_CACHE_DIR/$name

mkdir -p "$ACORN_CACHE_DIR"
work=$(mktemp -d "$prefix.XXXXXX")
trap 'rm -rf "$work"' EXIT
mkdir -p "$work"/{state/lists/partial,cache/archives/partial,empty,root}
touch "$work/status"
echo "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] $mirror $suite main" >"$work/sources.list"

# An apt of its own, which believes that nothing is installed. It keeps the machine's proxy settings, not its hooks.
apt-config dump Acquire | grep -E '^Acquire::(https?|ftp|Retries)' >"$work/apt.conf" || true
cat >>"$work/apt.conf" <<EOF
Dir::Etc::Parts "$work/empty"; Dir::Etc::Main "$work/status";
Dir::Etc::SourceList "$work/sources.list"; Dir::Etc::SourceParts "$work/empty";
Dir::Etc::Preferences "$work/status"; Dir::Etc::PreferencesParts "$work/empty";
Dir::State "$work/state"; Dir::State::status "$work/status"; Dir::Cache "$work/cache";
Acquire::Retries "3"; Acquire::Languages "none"; APT::Install-Recommends "false"; APT::Sandbox::User "$(id -un)";
EOF
export APT_CONFIG=$work/apt.conf
apt-get -qq update --error-on=any
apt-get -qq install --download-only "${packages[@]}" >&2
# Only the headers are wanted, not the compilers that their package depends on.
[ -z "$major" ] || (cd "$work/cache/archives" && apt-get -qq download "postgresql-server-dev-$major")

root=$work/root
for archive in "$work"/cache/archives/*.deb; do
  [[ $archive == */libc6_* ]] || dpkg-deb -x "$archive" "$root"
done

# acorn.so is linked against this machine's C library and the server against Debian's: the newer one serves both.
triplet=$(basename "$(dirname "$(find "$root/usr/lib" -name libssl.so.3)")")
patch=(--force-rpath --set-rpath "$prefix/usr/lib/$triplet:$prefix/lib/$triplet")
libc=$(echo "$work"/cache/archives/libc6_*.deb)
interpreter=
if ! version_at_least "$(getconf GNU_LIBC_VERSION | cut -d ' ' -f 2)" "$(dpkg-deb -f "$libc" Version | cut -d - -f 1)"; then
  dpkg-deb -x "$libc" "$root"
  interpreter=$prefix/$(cd "$root" && find . -type f -path "*/$triplet/ld-linux*" -printf '%P')
fi

for program in "$root/$bin"/*; do
  if [ -L "$program" ] || ! patchelf --print-interpreter "$program" >/dev/null 2>&1; then continue; fi
  patchelf "${patch[@]}" "$program"
  [ -z "$interpreter" ] || patchelf --set-interpreter "$interpreter" "$program"
done

rm -rf "$prefix" "$root"/usr/share/{doc,man,locale}
mv "$root" "$prefix"
"$prefix/$bin/$server" --version >&2
