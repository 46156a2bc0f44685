#!/bin/sh
# Usage: build.sh OUTPUT PACKAGE [FLAG...]
# Builds one of this module's commands. The compiler's settings are those of
# scripts/build.sh, so that the two share one compiled standard library.
set -eu
output=$1 package=$2
shift 2
CGO_ENABLED=0 exec go build -C "$(dirname "$0")" -trimpath -buildvcs=false -gcflags=all=-dwarf=false -ldflags='-s -w' "$@" -o "$output" "$package"
