#!/usr/bin/env bash
# Installs what is missing for the parts named, after saying what that is. Silent when nothing is missing.
# Usage: setup.sh PART...
#   rust       the compilers                      node       Node.js and the npm packages
#   linters    rustfmt and clippy                 pgMAJOR    a PostgreSQL for throwaway clusters
#   pgbouncer  the pooler that tests use          headers    those of the server that PG_CONFIG names
#   dpkg       the tools that build a .deb
set -euo pipefail
. "$(dirname "$0")/environment.sh"
cd "$ACORN_ROOT"

RUST_VERSION=$(sed -n 's/^rust-version = "\(.*\)"/\1/p' Cargo.toml)
NODE_VERSION=22.23.3
NPM_VERSION=11.19.1

missing=()  # what a person would have to install
packages=() # what apt installs, as root
steps=()    # commands that need no root
plan=()     # the steps, in words

# need DESCRIPTION PACKAGE...
need() {
  local description=$1
  shift
  [[ " ${missing[*]} " != *" $description "* ]] || return 0
  missing+=("$description")
  packages+=("$@")
}

step() {
  steps+=("$1")
  plan+=("$2")
}

installed() { [ "$(dpkg-query -W -f '${db:Status-Status}' "$1" 2>/dev/null)" = installed ]; }

need_certificates() { ! has apt-get || installed ca-certificates || need 'CA certificates' ca-certificates; }

rust_is_usable() {
  has cargo && version_at_least "$(rustc --version 2>/dev/null | cut -d ' ' -f 2)" "$RUST_VERSION" &&
    rustfmt --version >/dev/null 2>&1
}

node_is_usable() {
  has npm && node -e 'const [a, b] = process.versions.node.split(".").map(Number)
    process.exit((a === 20 && b >= 19) || (a === 22 && b >= 12) || a >= 24 ? 0 : 1)' 2>/dev/null
}

has_libclang() {
  [ -n "${LIBCLANG_PATH:-}" ] || compgen -G '/usr/lib/llvm-*/lib/libclang.so' >/dev/null ||
    compgen -G '/usr/lib*/libclang.so*' >/dev/null
}

plan_rust() {
  echo '#include <stdio.h>' | cc -E - >/dev/null 2>&1 || need 'a C compiler' gcc libc6-dev
  has_libclang || need libclang libclang-dev
  need_certificates
  rust_is_usable && return
  # Debian's current Rust would replace a packaged one, and be hidden by any other.
  if ! has rustc && grep -qsxE 'VERSION_CODENAME=(bookworm|trixie)' /etc/os-release; then
    need "Rust $RUST_VERSION" rustc-web cargo-web rustfmt-web rust-web-clippy
    steps+=(install_rust)
  else
    has rustup || has curl || need curl curl
    step install_rust "Rust $RUST_VERSION, by rustup, into $ACORN_CACHE_DIR/rust"
  fi
}

install_rust() {
  rust_is_usable && return
  local home=$ACORN_CACHE_DIR/rust options=(--profile minimal --component "rustfmt,clippy")
  if has rustup; then
    RUSTUP_HOME=$home rustup toolchain install "$RUST_VERSION" --no-self-update "${options[@]}"
  else
    has curl || die "Rust $RUST_VERSION or later is needed; install it, or curl so that rustup can be fetched"
    curl --proto '=https' -fsS https://sh.rustup.rs | RUSTUP_HOME=$home CARGO_HOME=$home RUSTUP_INIT_SKIP_PATH_CHECK=yes \
      sh -s -- -y --no-modify-path --default-toolchain "$RUST_VERSION" "${options[@]}"
  fi
  ln -sfn "$home/toolchains/$RUST_VERSION"-* "$home/toolchain"
}

plan_linters() {
  if rust_is_usable && ! cargo clippy --version >/dev/null 2>&1; then
    if has rustup; then step 'rustup component add clippy' 'clippy, by rustup'; else need clippy rust-web-clippy; fi
  fi
}

plan_node() {
  need_certificates
  if ! node_is_usable; then
    has npm || need 'Node.js 20.19 or later, with npm' npm
    step install_node "Node.js $NODE_VERSION into $ACORN_CACHE_DIR/node, unless the system's is 20.19 or later"
  fi
  if [ ! -e node_modules/.package-lock.json ]; then
    step 'install_modules ci' 'the npm packages of package-lock.json into node_modules'
  elif [ package-lock.json -nt node_modules/.package-lock.json ]; then
    step 'install_modules install --no-save' 'the changes to package-lock.json into node_modules'
  fi
}

install_node() {
  node_is_usable && return
  local package
  # One after the other: npm refuses to install a version of itself that the running Node.js is too old for.
  for package in "node-linux-$(uname -m | sed 's/x86_64/x64/; s/aarch64/arm64/')@$NODE_VERSION" "npm@$NPM_VERSION"; do
    npm install --global --prefix "$ACORN_CACHE_DIR/node" --loglevel=error --ignore-scripts --no-audit --no-fund "$package"
  done
}

install_modules() {
  npm "$@" --include=dev --ignore-scripts --loglevel=error --no-audit --no-fund
  touch node_modules/.package-lock.json
}

# plan_server NAME DESCRIPTION
plan_server() {
  if ! has apt-get; then
    need "$2"
    return
  fi
  has patchelf || need patchelf patchelf
  [ -e /usr/share/keyrings/debian-archive-keyring.gpg ] || need "Debian's archive keys" debian-archive-keyring
  [ -e /usr/share/zoneinfo/UTC ] || need 'time zone data' tzdata
  [ -n "$(debian_mirror)" ] || need debootstrap debootstrap
  step "scripts/unpack-server.sh $1" "$2, unpacked from Debian's packages into $ACORN_CACHE_DIR/$1"
}

plan_postgres() {
  local named=ACORN_PG_CONFIG_$1 parts='its headers and pgvector'
  [ "$1" != 15 ] || parts='its headers'
  if [ -n "${!named:-}" ]; then
    scripts/find-postgres.sh "$1" >/dev/null
  elif scripts/find-postgres.sh "$1" >/dev/null 2>&1; then
    return
  elif [ -n "$(debian_suite "$1")" ]; then
    plan_server "pg$1" "PostgreSQL $1 with $parts"
  elif has micromamba; then
    step "scripts/conda-server.sh $1" "PostgreSQL $1 with $parts, from conda-forge into $ACORN_CACHE_DIR/pg$1"
  else
    die "no stable Debian has PostgreSQL $1; install micromamba, or install it with $parts and set $named to its pg_config"
  fi
}

plan_headers() {
  local major
  has "$PG_CONFIG" || die "$PG_CONFIG was not found; install PostgreSQL 15 or later, or set PG_CONFIG to its pg_config"
  major=$(pg_major "$PG_CONFIG")
  [ -f "$("$PG_CONFIG" --includedir-server)/postgres.h" ] ||
    need "the server headers of PostgreSQL $major" "postgresql-server-dev-$major"
}

list_and_stop() {
  say "$1 Install these, then run make again:"
  printf '  - %s\n' "${missing[@]}" >&2
  ! has apt-get || say "As root: apt-get install --no-install-recommends ${packages[*]}"
  exit 1
}

install_packages() {
  local install=(apt-get install -y -qq --no-install-recommends --no-remove -o DPkg::Lock::Timeout=600
    -o Acquire::Retries=3 -o Dpkg::Use-Pty=0 "${packages[@]}")
  # One unreachable source fails the update, though the others may have all that is needed.
  as_root apt-get -qq update || say 'apt-get update failed; trying with the lists that it has'
  if [[ $("${install[@]}" --simulate) =~ Inst\ postgresql-([0-9]+|common)\ \[ ]]; then
    list_and_stop 'apt would upgrade and restart your PostgreSQL, which set-up never does.'
  fi
  # needrestart would restart the services whose libraries change.
  as_root env DEBIAN_FRONTEND=noninteractive NEEDRESTART_SUSPEND=1 "${install[@]}" >/dev/null ||
    list_and_stop 'apt failed.'
}

[ "$(uname -s)" = Linux ] || die "acorn builds on Linux; elsewhere, use the container image (make image)"
for part in "$@"; do
  case $part in
    rust | linters | node | headers) "plan_$part" ;;
    pgbouncer) has pgbouncer || [ -x "$ACORN_CACHE_DIR/pgbouncer/usr/sbin/pgbouncer" ] || plan_server pgbouncer PgBouncer ;;
    pg[0-9]*) plan_postgres "${part#pg}" ;;
    dpkg) has dpkg-shlibdeps || need dpkg-dev dpkg-dev ;;
    *) die "set-up has no part named $part" ;;
  esac
done
[ $((${#missing[@]} + ${#steps[@]})) -gt 0 ] || exit 0

if [ ${#missing[@]} -gt 0 ]; then
  has apt-get || list_and_stop 'Set-up installs system packages only with apt.'
  [ "$(id -u)" = 0 ] || has sudo || list_and_stop 'System packages are missing, and there is no sudo.'
  plan=("with apt, as root: ${packages[*]}" "${plan[@]}")
fi
say 'Set-up will install:'
printf '  - %s\n' "${plan[@]}" >&2

[ ${#packages[@]} -eq 0 ] || install_packages
for command in "${steps[@]}"; do
  hash -r
  $command
done
say 'Set-up is done.'
