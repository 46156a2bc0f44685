#!/bin/sh
# Usage: go.sh ARG...
# Runs go with a release's compiler settings. Go compiles a package once for
# each set of settings, so every build and test here uses these.
set -eu
GOFLAGS="$(go env GOFLAGS) -trimpath -buildvcs=false -gcflags=all=-dwarf=false"
CGO_ENABLED=0
case " $* " in *" -race "*) CGO_ENABLED=1 ;; esac
export GOFLAGS CGO_ENABLED
exec go "$@"
