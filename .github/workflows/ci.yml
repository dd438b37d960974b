name: CI

on:
  push:
    branches: [main]
    tags: ['v*']
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  make:
    name: make ${{ matrix.target }}
    runs-on: ubuntu-24.04
    # The oldest supported Debian, so that the packages also run on newer C libraries.
    container:
      image: debian:12
      # Tests kill servers, and something has to reap their children.
      options: --init --shm-size=1g
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        target: [test, lint, demo, package]
    steps:
      - run: apt-get update && apt-get install -y --no-install-recommends bzip2 ca-certificates git make
      - uses: actions/checkout@v4
        with:
          # The upgrade test builds the last release from the history.
          fetch-depth: 0
      - run: git config --global --add safe.directory "$GITHUB_WORKSPACE"
      # For PostgreSQL 18.
      - uses: mamba-org/setup-micromamba@v2
        with:
          init-shell: none
      - uses: actions/cache@v4
        with:
          path: |
            ~/.cargo/registry
            target
          key: ${{ matrix.target }}-${{ hashFiles('Cargo.lock') }}
      - run: make --keep-going ${{ matrix.target }}
      - if: matrix.target == 'package'
        uses: actions/upload-artifact@v4
        with:
          name: packages
          path: dist

  image:
    name: make image
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 30
    strategy:
      fail-fast: false
      matrix:
        runner: [ubuntu-24.04, ubuntu-24.04-arm]
        major: [17, 18]
    env:
      PG_MAJOR: ${{ matrix.major }}
      POSTGRES_PASSWORD: throwaway
    steps:
      - uses: actions/checkout@v4
      - run: make image
      - run: docker compose -f docker/compose.yaml up --wait
      - run: docker compose -f docker/compose.yaml exec -T postgres psql -U postgres < docker/smoke-test.sql
