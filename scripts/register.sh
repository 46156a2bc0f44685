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
# A failure stops the script if it is the active node's 429, or if a write depends on the
# answer. After any other, the script goes on, and says what it could not check.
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
pin=sys/plugins/pins/secret/$name
if [ ! -x "$file" ]; then
  # With PLUGIN_VERSION, this can be a mere copy of the servers' file.
  not_executable="$file is not executable. Run chmod +x on it, on every server."
  [ -n "${PLUGIN_VERSION:-}" ] || die "$not_executable"
  warn "$not_executable"
fi
version=${PLUGIN_VERSION:-$("$file" --version | cut -d' ' -f2)}
[ -n "$version" ] || die "Cannot get the version from $file; set PLUGIN_VERSION."
sum=$(sha256 - <"$file" | cut -c1-64)

quote() { printf '"%s"' "$(printf %s "$1" | sed 's/[\\"]/\\&/g')"; }

env=
for word in ${PLUGIN_ENV:-}; do
  case $word in [A-Za-z_]*=*) ;; *) die "PLUGIN_ENV must be NAME=VALUE words." ;; esac
  env=${env:+$env,}$(quote "$word")
done

# Requests. A function that makes one leaves its result in answer, and prints nothing:
# in a command substitution, it could not stop the run.

# The failures that the script recognises, as vault and bao word them.
denied='permission denied|Code: 40[13]|only available in root namespace'
missing='[Nn]o value found|[Ff]ield .* not present'
over_quota='Code: 429|rate limit quota exceeded'
# The CLI takes a gateway's own 404 page, in HTML or text, for JSON that it cannot decode.
page='invalid character|cannot unmarshal'
unreadable="$denied|$page|Code: 40[0-7]"
no_answer="$page|Code: (404|500|504)|deadline exceeded|Timeout exceeded"

# output_or_error COMMAND... prints its standard output, and its standard error only if
# it fails. A CLI that succeeds can warn there, which is no part of its answer.
output_or_error() {
  { error=$("$@" 2>&1 >&3) && return; } 3>&1
  echo "$error"
  return 1
}

# ask COMMAND... sets answer to its output, or fails and sets answer to its error.
ask() { answer=$(output_or_error "$@"); }

says() { echo "$answer" | grep -Eq "$1"; }

stop() {
  # The next run would find a mount that answers, and so could not say this.
  if [ -n "$reloaded" ] && failed_to_start "$earlier_cause"; then
    warn "$mount/ did not answer, so it was reloaded. Its writes fail $until_a_restart"
  fi
  die "$answer"
}

# expect FAILURES stops the run unless the last request failed in one of those ways.
expect() { says "$1" || stop; }

# empty_if FAILURES is expect for failures that mean that there is no value.
empty_if() {
  expect "$1"
  answer=
}

# go_on is for a failure on whose answer no write depends.
go_on() { ! says "$over_quota" || stop; }

# shared BODY ARG... is ask for what all namespaces share. Those paths are in the root
# namespace, but OpenBao before 2.6.3 lets a namespace's own token use them through
# that namespace.
shared() {
  body=$1
  shift
  ask with_body root "$@" && return
  says 'permission denied' && ask with_body cli "$@"
}

with_body() { printf %s "$body" | "$@"; }

# The server

talk_to() { export VAULT_ADDR="$1" BAO_ADDR="$1"; }

# at NODE COMMAND... is ask for another node. Nothing that fails there stops the run.
at() { answer=$(talk_to "$1" && shift && "$@" 2>&1); }

# answers gives a node 3 seconds, where the CLI would wait for minutes.
answers() (
  export VAULT_CLIENT_TIMEOUT=3 BAO_CLIENT_TIMEOUT=3 VAULT_MAX_RETRIES=0 BAO_MAX_RETRIES=0
  mount_field type
)

# describe ARG... reads a path that only describes the server, and gives nothing if that fails.
describe() {
  ask root read "$@" && return
  go_on
  answer=
}

# An OpenBao standby serves reads and reloads by itself, from a copy that lags.
talk_to_active_node() {
  describe -field=leader_address sys/leader
  active=$answer
  [ -n "$active" ] || return 0
  describe -field=is_self sys/leader
  [ "$answer" != true ] || return 0
  if at "$active" answers; then
    talk_to "$active"
  else
    # Any other failure can be that of the way there, such as a listener that refuses
    # requests which have not come through a load balancer.
    ! says "$over_quota|Code: 500\. Errors" || stop
    warn "The active node, $active, cannot be reached from here. If this fails, run it again there."
  fi
}

# identify_server sets server_version and product, each to nothing if it is hidden.
# OpenBao's versions start at 2, and Vault's have reached it. But only Vault's health
# says whether it is Enterprise.
identify_server() {
  describe -field=version sys/seal-status
  server_version=$answer
  [ -n "$server_version" ] || warn "Cannot read sys/seal-status, so the server's version is not known."
  product=vault
  case $server_version in 1.*) return 0 ;; esac
  # The CLI takes a 429 from this path for an answer, and shows its error only if raw.
  describe -format=raw sys/health standbyok=true perfstandbyok=true
  case $answer in
    *'"enterprise"'*) ;;
    *'"initialized"'*) product=openbao ;;
    *)
      go_on
      product=
      warn "Cannot read sys/health, so the server gets the care that OpenBao needs."
      ;;
  esac
}

# Any other server gets the care that OpenBao needs.
is_vault() { [ "$product" = vault ]; }

# Declarations came with OpenBao 2.5. A development build of any OpenBao can call
# itself 2.0.0-HEAD, so its number proves nothing.
can_declare() {
  ! is_vault || return 1
  case $server_version in
    *-*) ;;
    2.[0-4].*) return 1 ;;
  esac
}

# Pins came with Vault 1.16, and OpenBao has none.
can_pin() {
  case $product/$server_version in openbao/* | vault/1.1[2-5].*) return 1 ;; esac
}

# The mount

# mount_field FIELD gives nothing if nothing is mounted.
mount_field() {
  ask cli read -field="$1" "sys/mounts/$mount" || empty_if 'No secret engine mount|[Ff]ield .* not present'
}

mount_has() {
  mount_field "$1"
  [ "$answer" = "$2" ]
}

is_mounted() { ! mount_has type ''; }

running() { mount_has running_plugin_version "$version" && mount_has running_sha256 "$sum"; }

stores_version() { mount_has plugin_version "$version"; }

# gives_help asks the mount itself, which needs no policy. sys/mounts shows a version as
# running even on a node that started without its file.
gives_help() {
  ask cli path-help "$mount/" && return
  go_on
  cause=$answer
  return 1
}

# A passing fault of the server looks like one of the mount. So serves fails only if
# the mount fails twice, and the server answers in between. cause then has the error.
serves() {
  gives_help && return
  is_mounted && gives_help
}

# failed_to_start CAUSE holds if the node could not run the plugin when it started. A reload
# then brings back reads only, where after a failed reload it brings back writes too.
failed_to_start() { echo "$1" | grep -q 'backend is nil'; }

# may_hide_a_failed_start CAUSE holds for an error that is not Vault's own, such as a gateway's page.
may_hide_a_failed_start() {
  case $1 in '' | *'route entry'* | *'Code: 500. Errors'*) return 1 ;; esac
}

# was_down decides on a reload, so it stops the run unless the failure can be the mount's own.
was_down() {
  [ -n "$earlier_cause" ] || return 1
  answer=$earlier_cause
  expect "$no_answer"
}

# make_mount VERSION takes the pinned version if VERSION is empty.
make_mount() {
  cli write "sys/mounts/$mount" - <<EOF
{"type": "$name", "seal_wrap": true, "config": {"plugin_version": "$1", "audit_non_hmac_response_keys": ["token_id"]}}
EOF
}

# change_mount COMMAND... fails, and sets refusal, if the server refuses the change.
change_mount() {
  ask "$@" && return
  expect "$denied|Code: 400|pinned.*version|not found in the catalog"
  refusal=$answer
  return 1
}

# name_version makes the mount, or has it use this version from its next start. If it
# fails, refusal says why.
name_version() {
  if is_mounted; then
    change_mount cli write "sys/mounts/$mount/tune" plugin_version="$version" && return
  else
    change_mount make_mount "$version" && return
  fi
  case $refusal in
    *pinned*version*) follow_pin ;;
    *"permission denied"*) stores_version || do_without_tuning ;;
    *) return 1 ;;
  esac
}

# may_be_pinned fails if this token can see that the version is not pinned.
may_be_pinned() {
  if ask root read -field=version "$pin"; then
    [ "$answer" = "$version" ]
  else
    go_on
    ! says "$missing" && can_pin
  fi
}

# do_without_tuning fails unless the mount needs nothing else, as after a pin was moved.
do_without_tuning() {
  [ -n "$is_up_to_date" ] || return 1
  may_be_pinned || die "$refusal
$version is not pinned, so the next restart runs another version on $mount/. Run this with a token that may tune it."
  warn "$mount/ keeps another version as its own, and this token may not tune it. Unless $version is pinned, run this with a token that may before the next restart."
}

# follow_pin is name_version under a pin, where Vault refuses to have any version
# named. The token may not be allowed to read the pin, but the refusal names it.
follow_pin() {
  pinned=$(echo "$refusal" | sed -nE 's/.*pinned (to )?version ([^ ]+).*/\2/p')
  [ -n "$pinned" ] || return 1
  if [ "$pinned" != "$version" ]; then
    refusal="$name $version is registered, but every mount of $name is pinned to $pinned. Move the pin${namespace:+, in the root namespace}, and then run this again:
  vault write $pin version=$version"
    return 1
  fi
  is_mounted || change_mount make_mount '' || return 1
  stores_version ||
    warn "Under the pin, $mount/ keeps another version as its own. If you delete the pin, run this again before the next restart."
}

# reload fails if the plugin does not start, or the token may not reload it.
reload() {
  ask cli write sys/plugins/reload/backend mounts="$mount/" && return
  expect "$denied|$no_answer|Code: 400"
  return 1
}

# The catalog

# is_unreadable does not hold for a 429 or a 5xx, whatever error that quotes.
is_unreadable() { says "$unreadable" && ! says "$over_quota|Code: 5"; }

# entry_field FIELD [VERSION] gives nothing if there is no such entry or field,
# and fails if the token may not read it, or a gateway hides the answer.
entry_field() {
  shared '' read -field="$1" "$entry" version="${2:-$version}" && return
  ! is_unreadable || return 1
  empty_if "$missing"
}

entry_has() {
  entry_field "$1" || stop
  [ "$answer" = "$2" ]
}

put_entry() {
  shared "{\"command\": $(quote "$command"), \"sha256\": \"$sum\", \"version\": \"$version\", \"env\": [$env]$1}" write "$entry" -
}

write_entry() {
  refuse_if_another_version_is_declared
  if ! put_entry ''; then
    # A file that OpenBao has pulled is a link into its cache.
    says 'outside of configured plugin directory' || die "$answer$catalog_is_shared"
    put_entry ', "oci": true' || stop
    warn "$never_declare"
  fi
  written=true
  if [ -n "$mounted$entry_sum$may_have_entry" ] && [ -z "${PLUGIN_ENV+set}" ]; then
    warn "Any env of the earlier catalog entry, such as HTTPS_PROXY, is not carried over. If it had one, run this again with PLUGIN_ENV."
  fi
}

refuse_if_another_version_is_declared() {
  can_declare || return 0
  is_unsure=
  if ! shared '' read -field=detailed sys/plugins/catalog; then
    is_unreadable || expect "$missing"
    answer=
    is_unsure=true
  fi
  others=$(echo "$answer" | grep -o " name:$name [^]]*type:secret version:v[^] ]*" | sed 's/.*version://')
  for other in $others $running_version; do
    entry_field declarative "$other" || is_unsure=true
    [ "$answer" != true ] ||
      die "The catalog has $name $other from the server's configuration. Declare $version there too, restart each node, and run this again. If plugin_auto_register is now false, deregister $other first."
  done
  [ -z "$is_unsure" ] || warn "Cannot read all of sys/plugins/catalog, so it may have a declared version. $never_declare"
}

register() {
  if entry_has declarative true; then
    [ "$entry_sum" = "$sum" ] || die "The server's configuration declares $name $version with another SHA-256. Change it there."
    [ -z "$env" ] || die "The server's configuration declares $name $version. Set its env there, not in PLUGIN_ENV."
    [ -z "${PLUGIN_ENV+set}" ] || warn "The server's configuration declares $name $version, so any env that it sets stays."
  elif [ -n "${PLUGIN_ENV+set}" ] || [ "$entry_sum" != "$sum" ] || ! entry_has command "$command"; then
    write_entry
  fi
}

# runs_from_existing_entry makes a new mount with the entry that may be there
# already, as for another mount. Writing that entry again would erase its env.
runs_from_existing_entry() {
  if [ -z "$mounted" ]; then
    name_version || case $refusal in *"not found in the catalog"*) return 1 ;; esac
    may_have_entry=true
  fi
  running
}

# register_unseen is register for an entry that can be written and not read.
register_unseen() {
  if ! can_declare; then
    warn "Cannot read $entry, so any entry for $version was not compared with this file."
    if [ -n "${PLUGIN_ENV+set}" ] || ! runs_from_existing_entry; then
      write_entry
    fi
    return
  fi
  warn "Cannot read $entry, so nothing was checked for a declaration of $version."
  kept="The catalog already has $name $version, which may be declared, so it was not overwritten"
  if [ "$running_version" = "$version" ] && ! running; then
    die "$kept with this other file. Use a new version, or a token that can read the entry."
  fi
  # Naming a version that has no entry is refused, and changes nothing.
  if name_version; then
    [ -z "${PLUGIN_ENV+set}" ] || undone="$kept, and PLUGIN_ENV was not applied. Use a token that can read the entry."
  else
    case $refusal in *"not found in the catalog"*) write_entry ;; *) die "$refusal" ;; esac
  fi
}

# The standbys. Vault's answer for the active node. OpenBao's run the plugin
# themselves, are reloaded only if asked, and in 2.6 learn of a mount's new
# version only when they start.

catch_up() {
  answers || return
  if [ -z "$reloaded" ] && running && serves; then return 0; fi
  sleep 1 # for its copy of the catalog and the mount
  if ! serves; then
    # It may need a restart, which a reload would hide.
    if failed_to_start "$cause" || may_hide_a_failed_start "$cause"; then return 1; fi
  fi
  if ! is_vault; then
    stores_version || return
    reload || return
  fi
  running && serves
}

# find_standbys sets standbys to those that the active node has heard from in the last seconds.
find_standbys() {
  unchecked="so no standby is checked. After an upgrade on OpenBao, restart each."
  describe -field=ha_enabled sys/leader
  [ -n "$answer" ] || warn "Cannot read sys/leader, $unchecked"
  [ "$answer" = true ] || return 0
  shared '' read sys/ha-status || go_on
  nodes=$(echo "$answer" | grep -o 'api_address"*: *"*[^ ",]*' | sed 's/^[^:]*: *"*//')
  [ -n "$nodes" ] || warn "Cannot read sys/ha-status, $unchecked"
  standbys=$(echo "$nodes" | grep -vxF "$active" || true)
}

# The steps

never_declare="A server with a plugin block for a version that this script has registered needs plugin_auto_register = false. OpenBao 2.7 turns it on by default, and then no node becomes active."
until_a_restart="until you restart the active node, with the plugin's file in place."
namespace=${BAO_NAMESPACE:-${VAULT_NAMESPACE:-}}
catalog_is_shared=${namespace:+"
The catalog is in the root namespace. If this token is of $namespace, have someone with a token of the root namespace run this, with the same VAULT_NAMESPACE."}
standbys='' running_version='' cause='' earlier_cause='' entry_sum=''
written='' reloaded='' undone='' may_have_entry='' is_up_to_date=''

talk_to_active_node
find_standbys
identify_server

mount_field type
mounted=$answer
if [ -n "$mounted" ]; then
  [ "$mounted" = "$name" ] || die "$mount/ is a mount of $mounted, not $name. Name another mount, or set PLUGIN_NAME."
  mount_field running_plugin_version
  running_version=$answer
  serves || earlier_cause=$cause
fi

if entry_field sha256; then
  entry_sum=$answer
  register
else
  register_unseen
fi

if ! is_mounted; then
  name_version || die "$refusal"
elif [ -n "$written" ] || ! running || was_down; then
  name_version || die "$refusal"
  reload || die "$answer
The reload failed. To go back, run this again with the previous version's file."
  reloaded=true
  if may_hide_a_failed_start "$earlier_cause"; then
    warn "$mount/ did not answer before the reload, and the error was not Vault's own. Its writes may fail $until_a_restart"
  fi
elif is_vault || ! stores_version; then
  is_up_to_date=true
  name_version || die "$refusal" # A pin may have been moved, or deleted, since the mount started.
fi
running || die "$mount/ is not running $version with SHA-256 $sum. See Vault's log."
serves || die "$cause
$mount/ does not answer. See Vault's log."

for node in $standbys; do
  at "$node" catch_up ||
    warn "Left to do: $node is not known to run $version. With the file in place there, restart it; keep the old file until then.${answer:+
$answer}"
done
if failed_to_start "$earlier_cause"; then
  die "$mount/ did not answer, so it was reloaded, and hands out tokens again. Its writes fail $until_a_restart"
fi
echo "$mount/ is running $name $version, SHA-256 $sum"
[ -z "$undone" ] || die "$undone"
