#!/bin/sh
# Usage: build.sh VERSION OUTPUT [COMMAND]
# Builds a static binary for GOOS and GOARCH: the plugin, or another command in cmd/.
# The same source and Go release give the same bytes.
set -eu
version=$1 output=$2 command=${3:-vault-plugin-secrets-avinode}
if ! echo "$version" | grep -Eq '^v[0-9]+\.[0-9]+\.[0-9]+(-[0-9A-Za-z.-]+)?$'; then
  echo "$version is not a semantic version like v1.2.3, which Vault's catalog needs" >&2
  exit 2
fi
case $output in /*) ;; *) output=$PWD/$output ;; esac
cd "$(dirname "$0")/.."
exec scripts/go.sh build -o "$output" \
  -ldflags "-s -w -buildid= -X $(go list -m)/backend.Version=$version -X main.linkedVersion=$version" "./cmd/$command"
