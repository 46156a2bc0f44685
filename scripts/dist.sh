#!/bin/sh
# Usage: dist.sh VERSION DIRECTORY OS/ARCH...
# Builds reproducible release archives. make dist puts cyclonedx-gomod on PATH.
set -eu
root=$(cd "$(dirname "$0")/.." && pwd)
name=vault-plugin-secrets-avinode version=$1
mkdir -p "$2"
dist=$(cd "$2" && pwd)
shift 2
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
export TZ=UTC LC_ALL=C
# shellcheck source=scripts/lib.sh
. "$root/scripts/lib.sh"

for platform; do
  release=${name}_${version}_${platform%/*}_${platform#*/}
  binary=$name-$version
  case $platform in windows/*) binary=$binary.exe ;; esac
  GOOS=${platform%/*} GOARCH=${platform#*/} "$root/scripts/build.sh" "$version" "$binary"
  cyclonedx-gomod bin -json -noserial -notimestamp -version "$version" -output "$dist/$release.cdx.json" "$binary"
  sha256 "$binary" >"$dist/$release.sha256"
  cp "$root/LICENSE" "$root/README.md" "$root/scripts/register.sh" "$root/scripts/lib.sh" .
  chmod 644 ./*
  chmod 755 "$binary" register.sh
  touch -t 200001010000 ./*
  rm -f "$dist/$release.zip"
  zip -qX "$dist/$release.zip" ./*
  rm ./*
  echo "$dist/$release.zip"
done
cd "$dist"
sha256 "${name}_${version}"_* >SHA256SUMS
