#!/usr/bin/env bash
# Runs the tests that need the public data sets, which otherwise show as ignored.
# DATA_SETS names their folder: see docs/real-data.md. Arguments go to the test runner.
# Debian's packages are installed if they are missing.
set -euo pipefail

if [ ! -d "${DATA_SETS:-}" ]; then
  echo "error: set DATA_SETS to the folder of the data sets: see docs/real-data.md" >&2
  exit 2
fi
DATA_SETS=$(realpath -- "$DATA_SETS")
export DATA_SETS PATH="$PATH:/usr/sbin"
cd "$(dirname "$0")/.."

tests/install.sh mosquitto:mosquitto swipl:swi-prolog-nox
# Of the other ignored tests, one replaces the binary, so .ci/run runs it by itself. The rest make
# the samples in tests/formats.
cargo test --locked --workspace --no-fail-fast --test cli --test servers -- \
  --ignored --skip cargo_installs --skip samples:: "$@"
