#!/bin/sh
# Prints the checkout's semantic version: its tag, or a pre-release that names
# the commit.
set -eu
cd "$(dirname "$0")/.."
if git describe --tags --match 'v[0-9]*' --dirty 2>/dev/null; then
  exit
elif commit=$(git describe --always --exclude '*' --dirty 2>/dev/null); then
  echo "v0.1.0-dev.g$commit"
else
  echo v0.1.0-dev
fi
