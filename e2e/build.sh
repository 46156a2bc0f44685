#!/bin/sh
# Usage: build.sh OUTPUT PACKAGE [FLAG...]
# Builds one of this module's commands.
set -eu
output=$1 package=$2
shift 2
cd "$(dirname "$0")"
exec ../scripts/go.sh build -ldflags='-s -w' "$@" -o "$output" "$package"
