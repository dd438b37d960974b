# PostgreSQL with acorn and pgvector. Build from the repository's root: make image
# BASE is a Debian variant of the official image, for any CPU. Nothing here is tuned to the build machine.
ARG BASE=docker.io/library/postgres:17-trixie

FROM $BASE AS build
WORKDIR /src
ENV PG_CONFIG=/usr/lib/postgresql/$PG_MAJOR/bin/pg_config
COPY scripts/environment.sh scripts/setup.sh scripts/
COPY Cargo.toml ./
# The headers are unpacked: their package would bring a second compiler, and may upgrade the server.
RUN apt-get -qq update \
    && apt-get -qq install -y --no-install-recommends make \
    && apt-get -qq download "postgresql-server-dev-$PG_MAJOR" \
    && dpkg-deb -x postgresql-server-dev-*.deb / \
    && scripts/setup.sh rust
COPY Makefile Cargo.lock ./
COPY scripts/build.sh scripts/install.sh scripts/
COPY extension extension
COPY sql sql
RUN make install DESTDIR=/out \
    && strip --strip-debug "/out/usr/lib/postgresql/$PG_MAJOR/lib/acorn.so"

FROM $BASE
RUN apt-get -qq update \
    && apt-get -qq install -y --no-install-recommends "postgresql-$PG_MAJOR-pgvector" \
    && apt-get clean \
    && rm -rf /var/lib/apt/lists/*
COPY --from=build /out/usr /usr
COPY LICENSE /usr/share/doc/acorn/copyright
COPY docker/create-extensions.sql /docker-entrypoint-initdb.d/00-acorn.sql
# Over TCP, because the server that runs the init scripts listens only on its socket.
HEALTHCHECK --interval=5s --timeout=5s --start-period=60s \
    CMD pg_isready --quiet --host 127.0.0.1 --username "${POSTGRES_USER:-postgres}" --dbname postgres
