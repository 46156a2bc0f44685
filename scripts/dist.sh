#!/bin/sh
# Usage: dist.sh VERSION DIRECTORY OS/ARCH...
# Builds reproducible release archives and an OCI image. make dist puts cyclonedx-gomod on PATH.
# Needs zip and jq. IMAGE says where the image is to be pushed, if not where the
# release workflow puts it.
set -eu
root=$(cd "$(dirname "$0")/.." && pwd)
name=vault-plugin-secrets-avinode version=$1
image=${IMAGE:-ghcr.io/$(go list -C "$root" -m | cut -d/ -f2-)}
mkdir -p "$2"
dist=$(cd "$2" && pwd)
shift 2
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
export TZ=UTC LC_ALL=C
# shellcheck source=scripts/lib.sh
. "$root/scripts/lib.sh"

# sbom works from the modules that the build has fetched and verified. It names
# the licences that the detector misses or mistakes.
sbom() {
  GOPROXY=off GOSUMDB=off cyclonedx-gomod bin -json -std -licenses -assert-licenses -noserial -notimestamp -version "$version" \
    -output "$work/sbom" "$1" 2>"$work/log" || die "$(cat "$work/log")"
  jq 'def licence:
      if .name | test("^(std$|golang.org/x/|github.com/gogo/protobuf$)") then "BSD-3-Clause"
      else {"github.com/hashicorp/go-metrics": "MIT", "github.com/opencontainers/go-digest": "Apache-2.0"}[.name] end
      // .licenses[0].license.id // error("no licence found for \(.name)");
    .metadata.component.licenses = [{license: {id: "MPL-2.0"}}] | .components[] |= (.licenses = [{license: {id: licence}}])' "$work/sbom"
}

# plugin_block fills in the example's block for the binary with the given SHA-256.
plugin_block() {
  sed -n '/^plugin "/,$p' "$root/examples/openbao/plugin.hcl" |
    sed -e "s|\"IMAGE\"|\"$image\"|" -e "s|\"VERSION\"|\"$version\"|" -e "s|\"SHA256\"|\"$1\"|"
}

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
    sbom "$binary" >"$dist/$release.cdx.json"
  )
  sha256 "$binary" >"$dist/$release.sha256"
  plugin_block "$(cut -c1-64 "$dist/$release.sha256")" >"$dist/$release.hcl"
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
"$root/scripts/go.sh" run -C "$root/tools/oci" . build "$work/image" "$version" "$dist/${name}_${version}_oci.tar"
echo "$dist/${name}_${version}_oci.tar"
cd "$dist"
sha256 "${name}_${version}"_* >SHA256SUMS
