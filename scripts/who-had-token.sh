#!/bin/sh
# Usage: who-had-token.sh TOKEN_ID [AUDIT_LOG...]
#
# Lists who was given a token, and when, from Vault's JSON audit log. Needs jq.
# A log can be compressed with gzip, bzip2, xz or zstd. Exits with 1 if nobody
# was given the token, and with 2 if the list may be incomplete.
#
# Each node of a cluster writes its own audit log, so give those of every node.
#
# Vault hashes token_id in unwrapped responses, and on a mount that does not
# list it in audit_non_hmac_response_keys. To find those too, set AUDIT_DEVICE
# to the device that wrote the log; Vault is then asked for the hash.
# Only a token of the root namespace may ask. With any other, get the hash from
# someone who has one, and give it as TOKEN_ID_HASH.
set -eu
# shellcheck source=scripts/lib.sh
. "$(dirname "$0")/lib.sh"

id=${1:-}
echo "$id" | grep -Eq '^[0-9a-f]{16}$' || die "Usage: $0 TOKEN_ID [AUDIT_LOG...], where TOKEN_ID is 16 hex digits"
shift

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
unread() { echo "$*" | tee -a "$work/unread" >&2; }

if [ -n "${TOKEN_ID_HASH:-}" ]; then
  hash=$TOKEN_ID_HASH
  echo "$hash" | grep -Eq '^hmac-sha256:[0-9a-f]{64}$' || die "TOKEN_ID_HASH must be hmac-sha256: and 64 hex digits."
elif [ -z "${AUDIT_DEVICE:-}" ]; then
  hash=$id
  echo "AUDIT_DEVICE is not set, so entries with a hashed token_id are left out." >&2
elif ! hash=$(root write -field=hash "sys/audit-hash/$AUDIT_DEVICE" input="$id"); then
  hash=$id
  unread "Vault did not hash the ID, so entries with a hashed token_id are left out. sys/audit-hash exists only in the root namespace.
Have someone with a token of that namespace run this, and give the result as TOKEN_ID_HASH:
  vault write -field=hash sys/audit-hash/$AUDIT_DEVICE input=$id"
fi

# text prints a log as text, going by its first bytes and not by its name.
text() {
  if [ ! -f "$1" ]; then # A pipe can be read only once.
    cat -- "$1" >"$work/pipe" || return
    set -- "$work/pipe"
  fi
  case $(od -An -tx1 -N4 <"$1" | tr -d ' ') in
    1f8b*) gzip -dc ;;
    425a68*) bzip2 -dc ;;
    fd377a58) xz -dc ;;
    28b52ffd) zstd -dc ;;
    *) cat ;;
  esac <"$1"
}

# A line can start with the device's prefix, and a log can end in half a line. A
# device that writes to standard output shares it with the server's own log, as
# text or as JSON. Besides rows, this prints a line that starts with ! for what it
# cannot read, and last one that starts with # and says what kind of log it was.
search() {
  jq -nRr --arg id "$id" --arg hash "$hash" '
    def object: .[index("{"):] | fromjson? | objects;
    def entry: object | select(.type == "request" or .type == "response");
    def role: .auth.metadata | .role_name // .role // .cert_name // .username;
    def from_server:
      (test("^[^{\"]*\\[(TRACE|DEBUG|INFO|WARN|ERROR)\\]") and (contains("\"token_id\":") | not))
      or any(object; has("@level"));
    foreach (inputs, null) as $line ("empty";
      if . == "audit" or ($line // "") == "" then .
      elif [$line | entry] != [] then "audit"
      elif . == "server" or ($line | from_server) then "server"
      else "other" end;
      if $line == null then (select(. == "other") | "!it is not a JSON audit log"), "#\(.)"
      else $line | select(contains($id) or contains($hash))
        | if [entry] == [] then select(from_server | not) | "!a line that names the token is not a whole entry" else entry
          | select(.type == "response" and .response.data.access_token != null)
          | select(.response.data.token_id | . == $id or . == $hash)
          | [.time, .auth.display_name, .auth.entity_id, .auth.accessor, .request.remote_address, .request.path, role]
          | map(. // "-") | @tsv
          end
      end)'
}

[ $# -gt 0 ] || set -- -
for log; do
  { text "$log" || unread "Could not read all of $log."; } | { search || unread "Could not search $log."; } >"$work/found"
  grep -v '^[!#]' "$work/found" >>"$work/rows" || true
  grep '^#' "$work/found" >>"$work/kinds" || true
  grep '^!' "$work/found" | sort -u | while read -r why; do unread "Could not read $log: ${why#!}."; done
done
if grep -q server "$work/kinds" && ! grep -q audit "$work/kinds"; then
  unread "This is the server's own log, with no audit entry in it."
fi
[ ! -s "$work/rows" ] || printf 'TIME\tNAME\tENTITY\tACCESSOR\tADDRESS\tPATH\tROLE\n' | cat - "$work/rows"
if [ -e "$work/unread" ]; then
  echo "So this does not show everyone who may have had token $id." >&2
  exit 2
fi
[ -s "$work/rows" ] || die "No entry shows token $id being handed out. Check that the token was copied whole, and that the logs cover its lifetime and every node."
