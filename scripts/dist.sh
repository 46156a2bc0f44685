#!/bin/sh
# Usage: dist.sh VERSION DIRECTORY OS/ARCH...
# Builds reproducible release archives and an OCI image. make dist puts cyclonedx-gomod on PATH.
set -eu
root=$(cd "$(dirname "$0")/.." && pwd)
name=vault-plugin-secrets-avinode version=$1
mkdir -p "$2"
dist=$(cd "$2" && pwd)
shift 2
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
export TZ=UTC LC_ALL=C
# shellcheck source=scripts/lib.sh
. "$root/scripts/lib.sh"

for platform; do
  release=${name}_${version}_${platform%/*}_${platform#*/}
  binary=$name-$version
  case $platform in windows/*) binary=$binary.exe ;; esac
  mkdir -p "$work/zip" "$work/image/$platform"
  cd "$work/zip"
  (
    export GOOS="${platform%/*}" GOARCH="${platform#*/}" # The SBOM takes its platform from these too.
    "$root/scripts/build.sh" "$version" "$binary"
    "$root/scripts/notices.sh" >THIRD_PARTY_NOTICES
    cyclonedx-gomod bin -json -std -licenses -assert-licenses -noserial -notimestamp -version "$version" -output "$dist/$release.cdx.json" "$binary"
  )
  sha256 "$binary" >"$dist/$release.sha256"
  cp "$root/LICENSE" "$root/README.md" "$root/scripts/register.sh" "$root/scripts/lib.sh" .
  chmod 644 ./*
  chmod 755 "$binary" register.sh
  touch -t 200001010000 ./*
  rm -f "$dist/$release.zip"
  zip -qX "$dist/$release.zip" ./*
  mv "$binary" "$work/image/$platform/$name"
  mv LICENSE THIRD_PARTY_NOTICES "$work/image/$platform"
  rm ./*
  echo "$dist/$release.zip"
done
go run -C "$root/tools/oci" . build "$work/image" "$version" "$dist/${name}_${version}_oci.tar"
echo "$dist/${name}_${version}_oci.tar"
cd "$dist"
sha256 "${name}_${version}"_* >SHA256SUMS
