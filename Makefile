# docs/contributing.md describes the targets and variables. Each target first installs what it lacks.

SHELL := bash
export PATH := $(shell . scripts/environment.sh && echo "$$PATH")

# The demo and the benchmark use PG_MAJOR; tests and packages cover MAJORS.
PG_MAJOR ?= $(or $(ACORN_PG_MAJOR),17)
# No stable Debian has 18, so it is covered where it is installed or micromamba can fetch it.
MAJORS := 17 15 $(shell { command -v micromamba || scripts/find-postgres.sh 18; } >/dev/null 2>&1 && echo 18)
PG_CONFIG ?= pg_config
ENGINE ?= $(notdir $(firstword $(shell command -v docker podman buildah) docker))
BASE ?= docker.io/library/postgres:$(PG_MAJOR)-trixie
IMAGE ?= acorn:$(PG_MAJOR)

BIN := node_modules/.bin
SOURCES := Cargo.toml Cargo.lock $(shell find extension -type f -not -name '*.md')
libraries = $(foreach major,$(1),$(or $(ACORN_LIBRARY_DIR),target/lib)/pg$(major)/acorn.so)

.PHONY: build setup setup-demo install demo demo-stop example bench test test-rust test-ecosystems lint lint-rust lint-typescript package image clean
.NOTPARALLEL:
.DELETE_ON_ERROR:

build: setup $(call libraries,$(MAJORS))

setup:
	@scripts/setup.sh rust node $(MAJORS:%=pg%) pgbouncer

setup-demo:
	@scripts/setup.sh rust node pg$(PG_MAJOR)

target/lib/pg%/acorn.so: $(SOURCES)
	scripts/build.sh "$$(scripts/find-postgres.sh $*)" $@

install:
	@PG_CONFIG="$(PG_CONFIG)" scripts/setup.sh headers rust
	scripts/build.sh "$(PG_CONFIG)" target/install/acorn.so
	@scripts/install.sh target/install/acorn.so "$$("$(PG_CONFIG)" --pkglibdir)" "$$("$(PG_CONFIG)" --sharedir)"

demo: setup-demo $(call libraries,$(PG_MAJOR))
	@ACORN_PG_MAJOR=$(PG_MAJOR) $(BIN)/tsx examples/demo/main.ts $(ARGS)

demo-stop:
	@scripts/setup.sh node
	@$(BIN)/tsx examples/demo/main.ts --stop

example: setup-demo $(call libraries,$(PG_MAJOR)) examples/retrieval/node_modules/.package-lock.json
	@ACORN_PG_MAJOR=$(PG_MAJOR) $(BIN)/tsx examples/retrieval/main.ts $(ARGS)

# The example and the ecosystems' tests lock their heavy packages apart from the client's.
%/node_modules/.package-lock.json: %/package-lock.json
	cd $* && npm ci --ignore-scripts --loglevel=error --no-audit --no-fund
	@touch $@

bench: setup-demo $(call libraries,$(PG_MAJOR))
	ACORN_PG_MAJOR=$(PG_MAJOR) $(BIN)/tsx bench/main.ts $(ARGS)

test: build test-rust $(MAJORS:%=test-pg%)

test-rust: setup
	cargo test --locked --package acorn-core

# The pages on Prisma and on the Python packages. It needs Python 3.10 or later, with venv.
test-ecosystems: setup-demo $(call libraries,$(PG_MAJOR)) test/ecosystems/python/.venv/installed
	ACORN_PG_MAJOR=$(PG_MAJOR) $(BIN)/vitest run --config test/ecosystems/vitest.config.ts $(TESTS)

%/.venv/installed: %/requirements.txt
	python3 -m venv --clear $(@D)
	$(@D)/bin/pip install --quiet --no-compile --requirement $<
	@touch $@

# The first major runs every file. The others run what talks to the server, or for 18 what its changes bear on most.
SERVER_TESTS := --exclude 'ts-client/**' --exclude 'test/{bench,data,examples,ecosystems}/**' \
  --exclude test/storage/release.test.ts --exclude test/storage/stress/graph.test.ts $(if $(TESTS),--passWithNoTests)
SERVER_TESTS_18 := --exclude 'test/{client,filter,harness,load}/**'
test-pg%: build
	ACORN_PG_MAJOR=$* $(BIN)/vitest run $(TESTS) $(if $(filter $*,$(firstword $(MAJORS))),,$(SERVER_TESTS) $(SERVER_TESTS_$*))

lint: lint-typescript lint-rust $(MAJORS:%=lint-pg%)

lint-typescript: setup
	$(BIN)/biome ci --error-on-warnings
	$(BIN)/tsc

lint-rust: setup
	cargo fmt --all --check

# The release profile reuses the bindings that the build generated.
lint-pg%: setup
	@scripts/setup.sh linters
	PGRX_PG_CONFIG_PATH="$$(scripts/find-postgres.sh $*)" \
	  cargo clippy --locked --release --workspace --all-targets --features acorn/pg$* -- -D warnings

package: build
	@scripts/setup.sh dpkg
	$(foreach major,$(MAJORS),scripts/package-deb.sh $(major) $(call libraries,$(major)) dist &&) true
	cd ts-client && npm pack --loglevel=error --pack-destination ../dist

# Of the image formats, only Docker's keeps a health check.
image:
	BUILDAH_FORMAT=docker $(ENGINE) build --file docker/Dockerfile --build-arg BASE=$(BASE) --tag $(IMAGE) $(ARGS) .

clean:
	rm -rf target dist ts-client/dist
