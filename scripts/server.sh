#!/usr/bin/env bash
# Starts or stops a development server. Run it with no argument for its usage.
set -euo pipefail
. "$(dirname "$0")/environment.sh"
exec "$ACORN_ROOT/node_modules/.bin/tsx" "$ACORN_ROOT/test/harness/dev-server.ts" "$@"
