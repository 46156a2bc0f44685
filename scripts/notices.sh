#!/bin/sh
# Usage: notices.sh [PACKAGES]
# Prints the licence and notice texts of Go and of each module that the commands in cmd/,
# or PACKAGES, link for GOOS and GOARCH. Fails on a module that has none.
set -eu
cd "$(dirname "$0")/.."
export CGO_ENABLED=0 LC_ALL=C

texts() { find "$1" -maxdepth 1 -type f ! -name '*.go' | grep -Ei '/(licen[cs]e|unlicense|copying|copyright|notice|patents)[^/]*$' || true; }

section() { printf '\n================================================================================\n%s\n\n' "$1"; }

echo "This program includes the software below. The source of each module, those under the Mozilla Public"
echo "License included, is to be had with: go mod download MODULE@VERSION"
section "The Go standard library, $(go env GOVERSION)"
# Debian's GOROOT has neither text. The Go project's modules have the same two.
go_terms=$(go list -m -f '{{.Dir}}' golang.org/x/sys)
cat "$go_terms/LICENSE" "$go_terms/PATENTS"

packages=$(go list -deps -f '{{with .Module}}{{if not .Main}}{{.Path}}@{{.Version}}|{{.Dir}}|{{$.Dir}}{{end}}{{end}}' "${1:-./cmd/...}")
echo "$packages" | cut -d'|' -f1,2 | sort -u | while IFS='|' read -r module top; do
  [ -n "$(texts "$top")" ] || { echo "$module has no licence file" >&2 && exit 1; }
  # A package, or a directory above it, can have terms of its own.
  echo "$packages" | grep -F "$module|$top|" | cut -d'|' -f3 | while read -r dir; do
    while [ "$dir" != "${top%/*}" ]; do
      echo "$dir"
      dir=${dir%/*}
    done
  done | sort -u | while read -r dir; do texts "$dir"; done | sort | while read -r text; do
    section "$module: ${text#"$top"/}"
    cat "$text"
  done
done
