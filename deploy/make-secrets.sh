#!/bin/sh
# Writes the secrets of docker-compose.yml to .env in the current folder. Those that are there already are kept.
set -eu
umask 077
touch .env
for name in HEADRACE_TOKEN HEADRACE_JOIN_TOKEN NATS_PASSWORD; do
  grep -q "^$name=" .env && continue
  # The file's last line may lack its end.
  [ -z "$(tail -c 1 .env)" ] || echo >>.env
  echo "$name=$(od -An -N24 -tx1 /dev/urandom | tr -d ' \n')" >>.env
done
