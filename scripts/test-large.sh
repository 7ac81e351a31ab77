#!/bin/sh
# `npm run test:large`: the tests that are too slow for CI. Run it as root.
set -eu
LARGE_TESTS=1 npx vitest run tests/large

# Linux shares the CPUs among sessions, and each of the 300 nodes is one. The NATS servers and the coordinator, which
# would have hosts of their own, are all in the test's session, so that gets a larger share. Without it, the lease runs out.
HUB_REPLICAS=300 setsid -w sh -c 'echo -20 > /proc/self/autogroup; exec npx vitest run tests/cluster/existing-nats'

BUSY_SECONDS=60 BUSY_PER_CORE=8 npx vitest run tests/recovery/busy-host
