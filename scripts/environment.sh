# shellcheck shell=bash
# Sourced by every script: where the checkout and the cache are, and the tools that set-up put in the cache.

ACORN_ROOT=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

# PostgreSQL refuses to run as root, so root's cache must be somewhere that another user can read.
if [ -z "${ACORN_CACHE_DIR:-}" ]; then
  if [ "$(id -u)" = 0 ]; then
    ACORN_CACHE_DIR=/var/cache/acorn
  else
    ACORN_CACHE_DIR=${XDG_CACHE_HOME:-$HOME/.cache}/acorn
  fi
fi

PATH=$ACORN_CACHE_DIR/node/bin:$ACORN_CACHE_DIR/rust/toolchain/bin:$PATH:${CARGO_HOME:-$HOME/.cargo}/bin:/usr/sbin:/sbin
export ACORN_ROOT ACORN_CACHE_DIR PATH

say() { printf '%s\n' "$*" >&2; }

die() {
  say "error: $*"
  exit 1
}

has() { command -v "$1" >/dev/null; }

as_root() {
  if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

# version_at_least FOUND WANTED
version_at_least() { [ -n "$1" ] && [ "$(printf '%s\n' "$1" "$2" | sort -V | head -n 1)" = "$2" ]; }

acorn_version() { sed -n "s/^default_version *= *'\(.*\)'/\1/p" "$ACORN_ROOT/sql/acorn.control"; }

pg_major() { "$1" --version | sed -E 's/^PostgreSQL ([0-9]+).*/\1/'; }

# The stable Debian release that ships a PostgreSQL major, or nothing.
debian_suite() {
  case $1 in
    15) echo bookworm ;;
    17) echo trixie ;;
  esac
}

# The mirror that this machine uses; on Ubuntu and other derivatives, debootstrap's default. May be empty.
debian_mirror() {
  local mirror=${ACORN_DEBIAN_MIRROR:-}
  # shellcheck disable=SC2016
  [ -n "$mirror" ] || mirror=$(apt-get indextargets --format '$(REPO_URI)' 'Label: Debian' | head -n 1)
  [ -n "$mirror" ] || mirror=$(sed -n 's/^DEF_MIRROR="\(.*\)"/\1/p' /usr/sbin/debootstrap 2>/dev/null || true)
  echo "$mirror"
}
