#!/bin/sh
# Usage: token-id.sh <FILE
# Prints the token_id of the access token, or Authorization header, on standard
# input.
set -eu
# shellcheck source=scripts/lib.sh
. "$(dirname "$0")/lib.sh"

# A token is printable ASCII with no space, so it is the last word.
token=$(LC_ALL=C tr -cs '!-~' '\n' | grep . | tail -n 1)
[ -n "$token" ] || die "No token on standard input."
printf %s "$token" | sha256 - | cut -c1-16
