#!/bin/sh
# Usage: register.sh PLUGIN_FILE [MOUNT]
#
# Registers the plugin and mounts it, or upgrades the mount if it exists. Safe
# to run twice. A file of the same name and content must be in the plugin
# directory of every Vault server.
#
#   VAULT_BIN       the CLI; vault or bao by default
#   PLUGIN_NAME     the name in the catalog; avinode by default
#   PLUGIN_VERSION  needed only if PLUGIN_FILE cannot run on this machine
set -eu
# shellcheck source=scripts/lib.sh
. "$(dirname "$0")/lib.sh"

[ -f "${1:-}" ] || die "Usage: $0 PLUGIN_FILE [MOUNT]"
file=$(cd "$(dirname "$1")" && pwd)/$(basename "$1")
mount=${2:-avinode} name=${PLUGIN_NAME:-avinode}
mount=${mount%/}
version=${PLUGIN_VERSION:-$("$file" --version | cut -d' ' -f2)}
[ -n "$version" ] || die "Cannot get the version from $file; set PLUGIN_VERSION."
sum=$(sha256 - <"$file" | cut -c1-64)

running() {
  [ "$(cli read -field=running_plugin_version "sys/mounts/$mount")" = "$version" ] &&
    [ "$(cli read -field=running_sha256 "sys/mounts/$mount")" = "$sum" ]
}

if mounted=$(cli read -field=type "sys/mounts/$mount" 2>&1); then
  [ "$mounted" = "$name" ] || die "$mount/ is a mount of $mounted, not $name. Name another mount, or set PLUGIN_NAME."
else
  case $mounted in *"No secret engine mount"*) mounted= ;; *) die "$mounted" ;; esac
fi

cli write "sys/plugins/catalog/secret/$name" command="$(basename "$file")" sha256="$sum" version="$version" >/dev/null

if [ -z "$mounted" ]; then
  cli write "sys/mounts/$mount" - >/dev/null <<EOF
{"type": "$name", "config": {"plugin_version": "$version", "audit_non_hmac_response_keys": ["token_id"]}}
EOF
elif ! running; then
  cli write "sys/mounts/$mount/tune" plugin_version="$version" >/dev/null
  cli write sys/plugins/reload/backend mounts="$mount/" >/dev/null ||
    die "The reload failed. To go back, run this again with the previous version's file."
fi

running || die "$mount/ is not running $version with SHA-256 $sum. See Vault's log."
echo "$mount/ is running $name $version, SHA-256 $sum"
