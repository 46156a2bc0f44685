#!/bin/sh
# Usage: who-had-token.sh TOKEN_ID [AUDIT_LOG...]
#
# Lists who was given a token, and when, from Vault's JSON audit log. Needs jq.
#
# Vault hashes token_id in unwrapped responses, and on a mount that does not
# list it in audit_non_hmac_response_keys. To find those too, set AUDIT_DEVICE
# to the device that wrote the log; Vault is then asked for the hash.
set -eu
# shellcheck source=scripts/lib.sh
. "$(dirname "$0")/lib.sh"

id=${1:-}
echo "$id" | grep -Eq '^[0-9a-f]{16}$' || die "Usage: $0 TOKEN_ID [AUDIT_LOG...], where TOKEN_ID is 16 hex digits"
shift
hash=$id
if [ -n "${AUDIT_DEVICE:-}" ]; then
  hash=$(cli write -field=hash "sys/audit-hash/$AUDIT_DEVICE" input="$id")
else
  echo "AUDIT_DEVICE is not set, so entries with a hashed token_id are left out." >&2
fi

# A line can start with the device's prefix, and a log can end in half a line.
rows=$(jq -Rr --arg id "$id" --arg hash "$hash" '
  select(contains($id) or contains($hash)) | .[index("{"):] | fromjson?
  | select(.type == "response" and .response.data.access_token != null)
  | select(.response.data.token_id | . == $id or . == $hash)
  | [.time, .auth.display_name, .auth.entity_id, .auth.accessor, .request.remote_address, .request.path]
  | map(. // "-") | @tsv' "$@")
[ -n "$rows" ] || die "No entry shows token $id being handed out."
printf 'TIME\tNAME\tENTITY\tACCESSOR\tADDRESS\tPATH\n%s\n' "$rows"
