#!/usr/bin/env bash
# Runs the tests that need real servers. Each test starts its own, on a free loopback port.
# Debian's packages are installed if they are missing. Arguments go to the test runner.
set -euo pipefail
cd "$(dirname "$0")/.."
export PATH="$PATH:/usr/sbin"

tests/install.sh mosquitto:mosquitto swipl:swi-prolog-nox systemd-analyze:systemd \
  mosquitto_sub:mosquitto-clients prometheus-alertmanager:prometheus-alertmanager openssl:openssl faketime:faketime \
  chromium:chromium chromedriver:chromium-driver nats-server:nats-server prometheus:prometheus \
  dpkg-shlibdeps:dpkg-dev git:git
cargo test --locked --workspace --test servers -- --test-threads 3 "$@"
