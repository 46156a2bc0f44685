#!/bin/sh
# Usage: register.sh PLUGIN_FILE [MOUNT]
#
# Registers the plugin and mounts it, or upgrades the mount if it exists. Safe
# to run twice. A file of the same name and content must be in the plugin
# directory of every Vault server; it can be one that OpenBao has pulled.
#
# It needs examples/policies/installer.hcl. With a token that may write the catalog entry
# but not read it, it still works, and warns of what it could not check.
#
# A mount that does not answer is reloaded. If its node started without the plugin's
# file, the script then fails: that node still needs a restart.
#
# If Vault has pinned another version, the script only registers the file, and fails
# with the command that moves the pin.
#
#   VAULT_BIN       the CLI; vault or bao by default
#   PLUGIN_NAME     the name in the catalog; avinode by default
#   PLUGIN_VERSION  needed only if PLUGIN_FILE cannot run on this machine
#   PLUGIN_ENV      the plugin's environment, as NAME=VALUE words. Vault does not
#                   show an entry's, so give it on every upgrade; empty for none.
#
# With plugin_auto_register, the default from 2.7, OpenBao writes ("declares") catalog
# entries itself, and no node becomes active if it meets one that came through the
# API. So this script leaves a declared entry alone, and adds none beside one. It
# cannot see a server's configuration.
set -euf
# shellcheck source=scripts/lib.sh
. "$(dirname "$0")/lib.sh"

warn() { echo "$*" >&2; }

usage="Usage: $0 PLUGIN_FILE [MOUNT]"
[ -n "${1:-}" ] || die "$usage"
[ -f "$1" ] || die "There is no file $1. $usage"
command=$(basename "$1")
file=$(cd "$(dirname "$1")" && pwd)/$command
mount=${2:-avinode}
mount=${mount%/}
name=${PLUGIN_NAME:-avinode}
entry=sys/plugins/catalog/secret/$name
if [ ! -x "$file" ]; then
  # With PLUGIN_VERSION, this can be a mere copy of the servers' file.
  not_executable="$file is not executable. Run chmod +x on it, on every server."
  [ -n "${PLUGIN_VERSION:-}" ] || die "$not_executable"
  warn "$not_executable"
fi
version=${PLUGIN_VERSION:-$("$file" --version | cut -d' ' -f2)}
[ -n "$version" ] || die "Cannot get the version from $file; set PLUGIN_VERSION."
sum=$(sha256 - <"$file" | cut -c1-64)

# output_or_error COMMAND... prints its standard output, and its standard error only if
# it fails. A CLI that succeeds can warn there, which is no part of its answer.
output_or_error() {
  { error=$("$@" 2>&1 >&3) && return; } 3>&1
  echo "$error"
  return 1
}

quote() { printf '"%s"' "$(printf %s "$1" | sed 's/[\\"]/\\&/g')"; }

env=
for word in ${PLUGIN_ENV:-}; do
  case $word in [A-Za-z_]*=*) ;; *) die "PLUGIN_ENV must be NAME=VALUE words." ;; esac
  env=${env:+$env,}$(quote "$word")
done

# The server

talk_to() { export VAULT_ADDR="$1" BAO_ADDR="$1"; }

# answers gives a node 3 seconds, where the CLI would wait for minutes.
answers() (
  talk_to "$1"
  export VAULT_CLIENT_TIMEOUT=3 BAO_CLIENT_TIMEOUT=3 VAULT_MAX_RETRIES=0 BAO_MAX_RETRIES=0
  mount_type
) >/dev/null 2>&1

leader_field() { root read -field="$1" sys/leader 2>/dev/null; }

server_version() { root read -field=version sys/seal-status 2>/dev/null; }

# OpenBao's versions start at 2, and Vault's have reached it. But only Vault's health
# says whether it is Enterprise. Any other server gets the care that OpenBao needs.
is_vault() {
  case $(server_version) in 1.*) return 0 ;; esac
  root read -field=enterprise sys/health standbyok=true perfstandbyok=true >/dev/null 2>&1
}

# Declarations came with OpenBao 2.5. A development build of any OpenBao can call
# itself 2.0.0-HEAD, so its number proves nothing.
can_declare() {
  ! is_vault || return 1
  case $(server_version) in
    *-*) ;;
    2.[0-4].*) return 1 ;;
  esac
}

# shared BODY ARG... is cli for what all namespaces share, and prints its answer
# or its error. Those paths are in the root namespace, but OpenBao before 2.7
# lets a namespace's own token use them through that namespace.
shared() {
  body=$1
  shift
  answer=$(printf %s "$body" | output_or_error root "$@") && echo "$answer" && return
  case $answer in *"permission denied"*)
    answer=$(printf %s "$body" | output_or_error cli "$@") && echo "$answer" && return ;;
  esac
  echo "$answer"
  return 1
}

# The mount

mount_field() { cli read -field="$1" "sys/mounts/$mount"; }

# mount_type prints nothing if nothing is mounted.
mount_type() {
  type=$(output_or_error mount_field type) && echo "$type" && return
  case $type in *"No secret engine mount"*) ;; *) die "$type" ;; esac
}

running() {
  [ "$(mount_field running_plugin_version)" = "$version" ] && [ "$(mount_field running_sha256)" = "$sum" ]
}

# serves asks the mount itself, which needs no policy. sys/mounts shows a version as
# running even on a node that started without its file.
serves() { cli path-help "$mount/" >/dev/null 2>&1; }

# failed_to_start holds if the node could not run the plugin when it started. A reload
# then brings back reads only, where after a failed reload it brings back writes too.
failed_to_start() { cli path-help "$mount/" 2>&1 | grep -q 'backend is nil'; }

stores_version() { [ "$(mount_field plugin_version 2>/dev/null)" = "$version" ]; }

# make_mount VERSION takes the pinned version if VERSION is empty.
make_mount() {
  cli write "sys/mounts/$mount" - <<EOF
{"type": "$name", "seal_wrap": true, "config": {"plugin_version": "$1", "audit_non_hmac_response_keys": ["token_id"]}}
EOF
}

# name_version makes the mount, or has it use this version from its next start.
name_version() {
  if [ -n "$(mount_type)" ]; then
    refusal=$(cli write "sys/mounts/$mount/tune" plugin_version="$version" 2>&1) && return
  else
    refusal=$(make_mount "$version" 2>&1) && return
  fi
  case $refusal in
    *pinned*version*) follow_pin "$refusal" ;;
    *"permission denied"*) stores_version || do_without_tuning "$refusal" ;;
    *) die "$refusal" ;;
  esac
}

# do_without_tuning REFUSAL fails unless the mount needs nothing else, as after a pin was moved.
do_without_tuning() {
  [ -n "$is_up_to_date" ] || die "$1"
  warn "$mount/ keeps another version as its own, and this token may not tune it. Unless $version is pinned, run this with a token that may before the next restart."
}

# follow_pin REFUSAL is name_version under a pin, where Vault refuses to have any version
# named. The token may not be allowed to read the pin, but the refusal names it.
follow_pin() {
  pinned=$(echo "$1" | sed -nE 's/.*pinned (to )?version ([^ ]+).*/\2/p')
  [ -n "$pinned" ] || die "$1"
  [ "$pinned" = "$version" ] ||
    die "$name $version is registered, but every mount of $name is pinned to $pinned. Move the pin${namespace:+, in the root namespace}, and then run this again:
  vault write sys/plugins/pins/secret/$name version=$version"
  [ -n "$(mount_type)" ] || make_mount '' >/dev/null
  stores_version ||
    warn "Under the pin, $mount/ keeps another version as its own. If you delete the pin, run this again before the next restart."
}

reload() { cli write sys/plugins/reload/backend mounts="$mount/" >/dev/null; }

# The catalog

# entry_field FIELD [VERSION] prints nothing if there is no such entry or field,
# and fails if the token may not read it.
entry_field() {
  value=$(shared '' read -field="$1" "$entry" version="${2:-$version}") && echo "$value" && return
  case $value in *[Nn]"o value found"* | *"not present"*) ;; *) return 1 ;; esac
}

put_entry() {
  shared "{\"command\": $(quote "$command"), \"sha256\": \"$sum\", \"version\": \"$version\", \"env\": [$env]$1}" write "$entry" -
}

write_entry() {
  if ! problem=$(put_entry ''); then
    # A file that OpenBao has pulled is a link into its cache.
    case $problem in *"outside of configured plugin directory"*) ;; *) die "$problem$catalog_is_shared" ;; esac
    problem=$(put_entry ', "oci": true') || die "$problem"
    warn "$never_declare"
  fi
  written=true
  if [ -n "$mounted$entry_sum$may_have_entry" ] && [ -z "${PLUGIN_ENV+set}" ]; then
    warn "Any env of the earlier catalog entry, such as HTTPS_PROXY, is not carried over. If it had one, run this again with PLUGIN_ENV."
  fi
}

refuse_if_another_version_is_declared() {
  can_declare || return 0
  if ! listed=$(shared '' read -field=detailed sys/plugins/catalog); then
    warn "Cannot read sys/plugins/catalog, so only the running version was checked for a declaration. $never_declare"
    listed=
  fi
  others=$(echo "$listed" | grep -o " name:$name [^]]*type:secret version:v[^] ]*" | sed 's/.*version://')
  for other in $others $running_version; do
    [ "$(entry_field declarative "$other")" != true ] ||
      die "The catalog has $name $other from the server's configuration. Declare $version there too, restart each node, and run this again. If plugin_auto_register is now false, deregister $other first."
  done
}

register() {
  if [ "$(entry_field declarative)" = true ]; then
    [ "$entry_sum" = "$sum" ] || die "The server's configuration declares $name $version with another SHA-256. Change it there."
    [ -z "$env" ] || die "The server's configuration declares $name $version. Set its env there, not in PLUGIN_ENV."
    [ -z "${PLUGIN_ENV+set}" ] || warn "The server's configuration declares $name $version, so any env that it sets stays."
  elif [ "$entry_sum $(entry_field command)" != "$sum $command" ] || [ -n "${PLUGIN_ENV+set}" ]; then
    refuse_if_another_version_is_declared
    write_entry
  fi
}

# runs_from_existing_entry makes a new mount with the entry that may be there
# already, as for another mount. Writing that entry again would erase its env.
runs_from_existing_entry() {
  if [ -z "$mounted" ]; then
    problem=$(name_version 2>&1) || true
    case $problem in *"not found in the catalog"*) return 1 ;; esac
    may_have_entry=true
    [ -n "$(mount_type)" ] || return 1
  fi
  running
}

# register_unseen is register for a token that may write the entry and not read it.
register_unseen() {
  if ! can_declare; then
    warn "Cannot read $entry, so any entry for $version was not compared with this file."
    if [ -n "${PLUGIN_ENV+set}" ] || ! runs_from_existing_entry; then
      write_entry
    fi
    return
  fi
  warn "Cannot read $entry, so nothing was checked for a declaration. $never_declare"
  kept="The catalog already has $name $version, which may be declared, so it was not overwritten"
  if [ "$running_version" = "$version" ] && ! running; then
    die "$kept with this other file. Use a new version, or a token that can read the entry."
  fi
  # Naming a version that has no entry is refused, and changes nothing.
  if problem=$(name_version 2>&1); then
    [ -z "${PLUGIN_ENV+set}" ] || undone="$kept, and PLUGIN_ENV was not applied. Use a token that can read the entry."
  else
    case $problem in *"not found in the catalog"*) write_entry ;; *) die "$problem" ;; esac
  fi
}

# The standbys. Vault's answer for the active node. OpenBao's run the plugin
# themselves, are reloaded only if asked, and in 2.6 learn of a mount's new
# version only when they start.

catch_up() (
  answers "$1" || return
  talk_to "$1"
  if [ -z "$reloaded" ] && running && serves; then return 0; fi
  sleep 1 # for its copy of the catalog and the mount
  ! failed_to_start || return # It needs a restart, which a reload would hide.
  if ! is_vault; then
    stores_version || return
    reload
  fi
  running && serves
)

# standbys prints those that the active node has heard from in the last seconds.
standbys() {
  [ "$(leader_field ha_enabled)" = true ] || return 0
  if nodes=$(shared '' read sys/ha-status); then
    echo "$nodes" | grep -o 'api_address"*: *"*[^ ",]*' | sed 's/^[^:]*: *"*//' | grep -vxF "$(leader_field leader_address)" || true
  else
    warn "Cannot read sys/ha-status, so no standby is checked. After an upgrade on OpenBao, restart each."
  fi
}

# The steps

# An OpenBao standby serves reads and reloads by itself, from a copy that lags.
if [ "$(leader_field is_self)" != true ] && active=$(leader_field leader_address) && [ -n "$active" ]; then
  if answers "$active"; then
    talk_to "$active"
  else
    warn "The active node, $active, cannot be reached from here. If this fails, run it again there."
  fi
fi

standbys=$(standbys)
mounted=$(mount_type)
[ "${mounted:-$name}" = "$name" ] || die "$mount/ is a mount of $mounted, not $name. Name another mount, or set PLUGIN_NAME."
running_version=${mounted:+$(mount_field running_plugin_version)}
needs_restart=
if [ -n "$mounted" ] && failed_to_start; then needs_restart=true; fi

never_declare="A server with a plugin block for a version that this script has registered needs plugin_auto_register = false. OpenBao 2.7 turns it on by default, and then no node becomes active."
namespace=${BAO_NAMESPACE:-${VAULT_NAMESPACE:-}}
catalog_is_shared=${namespace:+"
The catalog is in the root namespace. If this token is of $namespace, have someone with a token of the root namespace run this, with the same VAULT_NAMESPACE."}
written='' reloaded='' undone='' may_have_entry='' is_up_to_date=''
if entry_sum=$(entry_field sha256); then
  register
else
  register_unseen
fi

if [ -z "$(mount_type)" ]; then
  name_version
elif [ -n "$written" ] || ! running || ! serves; then
  name_version
  reload || die "The reload failed. To go back, run this again with the previous version's file."
  reloaded=true
elif is_vault || ! stores_version; then
  is_up_to_date=true
  name_version # A pin may have been moved, or deleted, since the mount started.
fi
running || die "$mount/ is not running $version with SHA-256 $sum. See Vault's log."
serves || die "$mount/ does not answer. See Vault's log."

for node in $standbys; do
  catch_up "$node" 2>/dev/null ||
    warn "Left to do: $node is not known to run $version. With the file in place there, restart it; keep the old file until then."
done
[ -z "$needs_restart" ] ||
  die "$mount/ did not answer, so it was reloaded, and hands out tokens again. Its writes fail until you restart the active node, with the plugin's file in place."
echo "$mount/ is running $name $version, SHA-256 $sum"
[ -z "$undone" ] || die "$undone"
