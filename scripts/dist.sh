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
      if .name | test("^(std$|golang.org/x/|github.com/(gogo/protobuf|klauspost/compress)$)") then "BSD-3-Clause"
      else {"github.com/hashicorp/go-metrics": "MIT", "github.com/opencontainers/go-digest": "Apache-2.0"}[.name] end
      // .licenses[0].license.id // error("no licence found for \(.name)");
    .metadata.component.licenses = [{license: {id: "MPL-2.0"}}] | .components[] |= (.licenses = [{license: {id: licence}}])' "$work/sbom"
}

# plugin_block fills in the example's block for the binary with the given SHA-256.
plugin_block() {
  sed -n '/^plugin "/,$p' "$root/examples/openbao/plugin.hcl" |
    sed -e "s|\"IMAGE\"|\"$image\"|" -e "s|\"VERSION\"|\"$version\"|" -e "s|\"SHA256\"|\"$1\"|"
}

# manual lists the manual, and what it has its reader open or run. Trying an example can leave
# secrets and Terraform's state beside it, so examples are chosen by their endings.
manual() (
  cd "$root"
  ls README.md CONTRIBUTING.md SECURITY.md LICENSE docs/*.md scripts/lib.sh scripts/register.sh scripts/token-id.sh
  find examples -type f | grep -v '/\.' | grep -E '\.(ctmpl|go|hcl|mod|sum|tf|yaml|yml)$'
  find examples -name .gitignore | grep -v '/\..*/'
)

for platform; do
  release=${name}_${version}_${platform%/*}_${platform#*/}
  exe=
  case $platform in windows/*) exe=.exe ;; esac
  binary=$name-$version$exe
  audit=bin/avinode-audit$exe
  mkdir -p "$work/zip" "$work/image/$platform"
  cd "$work/zip"
  (
    export GOOS="${platform%/*}" GOARCH="${platform#*/}" # The SBOM takes its platform from these too.
    "$root/scripts/build.sh" "$version" "$binary"
    "$root/scripts/build.sh" "$version" "$audit" avinode-audit
    "$root/scripts/notices.sh" >THIRD_PARTY_NOTICES
    "$root/scripts/notices.sh" "./cmd/$name" >"$work/image/$platform/THIRD_PARTY_NOTICES"
    sbom "$binary" >"$dist/$release.cdx.json"
    sbom "$audit" >"$dist/$release.avinode-audit.cdx.json"
  )
  sha256 "$binary" >"$dist/$release.sha256"
  plugin_block "$(cut -c1-64 "$dist/$release.sha256")" >"$dist/$release.hcl"
  manual >"$work/manual"
  while read -r file; do
    mkdir -p "$(dirname "$file")"
    cp "$root/$file" "$file"
  done <"$work/manual"
  cp scripts/register.sh scripts/lib.sh . # where installers that were written for earlier archives look
  find . -type f -exec chmod 644 {} + -exec touch -t 200001010000 {} +
  chmod 755 "$binary" "$audit" register.sh scripts/register.sh scripts/token-id.sh
  rm -f "$dist/$release.zip"
  find . -type f | sort | zip -qX "$dist/$release.zip" -@
  mv "$binary" "$work/image/$platform/$name"
  mv LICENSE "$work/image/$platform"
  cd "$work"
  rm -r zip
  echo "$dist/$release.zip"
done
"$root/scripts/go.sh" run -C "$root/tools/oci" . build "$work/image" "$version" "$dist/${name}_${version}_oci.tar"
echo "$dist/${name}_${version}_oci.tar"
cd "$dist"
sha256 "${name}_${version}"_* >SHA256SUMS
