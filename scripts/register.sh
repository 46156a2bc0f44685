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
#   PLUGIN_ENV      the plugin's environment, as NAME=VALUE words. Vault does not
#                   show an entry's, so give it on every upgrade; empty for none.
set -euf
# shellcheck source=scripts/lib.sh
. "$(dirname "$0")/lib.sh"

[ -f "${1:-}" ] || die "Usage: $0 PLUGIN_FILE [MOUNT]"
file=$(cd "$(dirname "$1")" && pwd)/$(basename "$1")
mount=${2:-avinode} name=${PLUGIN_NAME:-avinode}
mount=${mount%/} catalog=sys/plugins/catalog/secret/$name
version=${PLUGIN_VERSION:-$("$file" --version | cut -d' ' -f2)}
[ -n "$version" ] || die "Cannot get the version from $file; set PLUGIN_VERSION."
sum=$(sha256 - <"$file" | cut -c1-64)

quote() { printf '"%s"' "$(printf %s "$1" | sed 's/[\\"]/\\&/g')"; }

env=
for word in ${PLUGIN_ENV:-}; do
  case $word in [A-Za-z_]*=*) ;; *) die "PLUGIN_ENV must be NAME=VALUE words." ;; esac
  env=${env:+$env,}$(quote "$word")
done

# root is cli for the paths that only the root namespace has.
root() (
  unset VAULT_NAMESPACE BAO_NAMESPACE
  cli "$@"
)

talk_to() { export VAULT_ADDR="$1" BAO_ADDR="$1"; }

mount_field() { cli read -field="$1" "sys/mounts/$mount"; }

running() { [ "$(mount_field running_plugin_version)" = "$version" ] && [ "$(mount_field running_sha256)" = "$sum" ]; }

reload() { cli write sys/plugins/reload/backend mounts="$mount/" >/dev/null; }

# mount_type prints nothing if nothing is mounted.
mount_type() {
  type=$(mount_field type 2>&1) && echo "$type" && return
  case $type in *"No secret engine mount"*) ;; *) die "$type" ;; esac
}

# entry_field FIELD [VERSION] prints nothing if there is no such entry or field.
entry_field() {
  value=$(root read -field="$1" "$catalog" version="${2:-$version}" 2>&1) && echo "$value" && return
  case $value in *[Nn]"o value found"* | *"not present"*) ;; *) die "Cannot read $catalog, so it is not safe to write: $value" ;; esac
}

# An OpenBao standby serves reads and reloads by itself, from a copy that lags.
if [ "$(root read -field=is_self sys/leader 2>/dev/null)" != true ] && active=$(root read -field=leader_address sys/leader 2>/dev/null) && [ -n "$active" ]; then
  if (talk_to "$active" && mount_type) >/dev/null 2>&1; then
    talk_to "$active"
  else
    echo "The active node, $active, cannot be reached from here. If this fails, run it again there." >&2
  fi
fi

mounted=$(mount_type)
[ "${mounted:-$name}" = "$name" ] || die "$mount/ is a mount of $mounted, not $name. Name another mount, or set PLUGIN_NAME."

# OpenBao does not unseal if its configuration declares a version that was
# written through the API, now or after the next upgrade.
entry_sum=$(entry_field sha256)
entry_command=$(entry_field command)
declared=$(entry_field declarative)
written='' reloaded=''
if [ "$declared" = true ]; then
  [ "$entry_sum" = "$sum" ] || die "The server's configuration declares $name $version with another SHA-256. Change it there."
  [ -z "$env" ] || die "The server's configuration declares $name $version. Set its env there, not in PLUGIN_ENV."
elif [ "$entry_sum $entry_command" != "$sum $(basename "$file")" ] || [ -n "$env" ]; then
  others=$(root read -field=detailed sys/plugins/catalog 2>/dev/null | grep -o " name:$name [^]]*type:secret version:v[^] ]*" | sed 's/.*version://')
  for other in $others ${mounted:+$(mount_field running_plugin_version)}; do
    [ "$(entry_field declarative "$other")" != true ] ||
      die "The server's configuration declares $name $other. Declare $version there too, restart each node, and run this again."
  done
  root write "$catalog" - >/dev/null <<EOF
{"command": $(quote "$(basename "$file")"), "sha256": "$sum", "version": "$version", "env": [$env]}
EOF
  written=true
  if [ -n "$mounted$entry_sum" ] && [ -z "${PLUGIN_ENV+set}" ]; then
    echo "Any env of the earlier catalog entry, such as HTTPS_PROXY, is not carried over. If it had one, run this again with PLUGIN_ENV." >&2
  fi
fi

if [ -z "$mounted" ]; then
  cli write "sys/mounts/$mount" - >/dev/null <<EOF
{"type": "$name", "seal_wrap": true, "config": {"plugin_version": "$version", "audit_non_hmac_response_keys": ["token_id"]}}
EOF
elif [ -n "$written" ] || ! running; then
  cli write "sys/mounts/$mount/tune" plugin_version="$version" >/dev/null
  reload || die "The reload failed. To go back, run this again with the previous version's file."
  reloaded=true
fi
running || die "$mount/ is not running $version with SHA-256 $sum. See Vault's log."

# Vault's standbys answer for the active node. OpenBao's run the plugin
# themselves, are reloaded only if asked, and in 2.6 learn of a mount's new
# version only when they start.
catch_up() (
  talk_to "$1"
  [ -n "$reloaded" ] || ! running || return 0
  sleep 1 # for its copy of the catalog and the mount
  [ "$(mount_field plugin_version)" = "$version" ] || return
  # Only OpenBao's entries have this field.
  [ -z "$(entry_field declarative)" ] || reload
  running
)
if [ "$(root read -field=ha_enabled sys/leader 2>/dev/null)" = true ]; then
  nodes=$(root read sys/ha-status 2>/dev/null) || echo "Cannot read sys/ha-status. After an upgrade on OpenBao, restart each standby." >&2
  active=$(root read -field=leader_address sys/leader)
  for node in $(echo "$nodes" | grep -o 'api_address"*: *"*[^ ",]*' | sed 's/^[^:]*: *"*//' | grep -vxF "$active" || true); do
    catch_up "$node" 2>/dev/null ||
      echo "Left to do: $node is not known to run $version. With the file in place there, restart it; keep the old file until then." >&2
  done
fi
echo "$mount/ is running $name $version, SHA-256 $sum"
