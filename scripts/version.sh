#!/bin/sh
# Prints the checkout's semantic version: its tag, or else a pre-release that
# sorts above the last tag and in commit order. Vault mounts the highest version
# unless it is told another.
set -eu
cd "$(dirname "$0")/.."
commit=$(git describe --always --exclude '*' --dirty 2>/dev/null) || exec echo v0.1.0-dev
tag=$(git describe --tags --match 'v[0-9]*' --abbrev=0 2>/dev/null) || tag=
[ "$(git describe --tags --match 'v[0-9]*' --dirty 2>/dev/null || echo untagged)" != "$tag" ] || exec echo "$tag"

# The time orders shallow clones too, and the count the commits of one second.
order=$(TZ=UTC git log -1 --no-show-signature --format=%cd --date=format-local:%Y%m%d%H%M%S).$(git rev-list --count HEAD).g$commit
case $tag in
  '') echo "v0.1.0-dev.t.$order" ;; # t sorts above the dev.g<commit> of older builds.
  *-*) echo "$tag.0.$order" ;;
  *) echo "${tag%.*}.$((${tag##*.} + 1))-0.$order" ;;
esac
