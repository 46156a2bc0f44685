#!/bin/sh
# Usage: who-had-token.sh TOKEN_ID [AUDIT_LOG...]
#
# Deprecated: use avinode-audit access -token-id, which docs/audit.md describes. This script
# keeps working, and this comment is its only documentation.
#
# Lists who was given a token, and when, from Vault's JSON audit log. Needs jq.
# token-id.sh gives the TOKEN_ID of a token.
# A log can be compressed with gzip, bzip2, xz or zstd, and can come from Docker's
# json-file driver or from journalctl -o json --all. Exits with 1 if nobody was given
# the token, and with 2 if the list may be incomplete.
#
# There is a row for each time the token was handed out. ROLE is the login's role_name, role,
# cert_name or username. Whoever creates a Vault token can choose those, so do not trust the
# role of a NAME that starts with "token". A control character is printed as "?".
#
# A wrapped response is listed once it has been unwrapped, with a row for who asked for it
# and one for who unwrapped it.
# A batch token has no accessor. For one that is not from a login, standard error gives
# its parent's, and its policies.
#
# Each node of a cluster writes its own audit log, so give those of every node.
#
# Vault hashes token_id in unwrapped responses, and on a mount that does not
# list it in audit_non_hmac_response_keys. To find those too, set AUDIT_DEVICE
# to the device that wrote the log; Vault is then asked for the hash.
# Only a token of the root namespace may ask. With any other, get the hash from
# someone who has one, and give it as TOKEN_ID_HASH:
#
#   vault write -format=table -field=hash sys/audit-hash/DEVICE input=TOKEN_ID
#
# A hash fits only what one device has written since it was last enabled, so the script
# checks that it fits the logs within two hours of a holder, which is a token's longest life.
# If it finds no row, it may be unable to check a TOKEN_ID_HASH.
set -eu
# shellcheck source=scripts/lib.sh
. "$(dirname "$0")/lib.sh"

id=${1:-}
echo "$id" | grep -Eq '^[0-9a-f]{16}$' || die "Usage: $0 TOKEN_ID [AUDIT_LOG...], where TOKEN_ID is 16 hex digits"
shift

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
unread() { printf '%s\n' "$*" | tee -a "$work/unread" >&2; }

ask_for_hash() { root write -field=hash "sys/audit-hash/$AUDIT_DEVICE" input="$1"; }

# Each token_type is Bearer, so its hash stands for the salt that an entry was hashed with.
salt=
if [ -n "${TOKEN_ID_HASH:-}" ]; then
  hash=$TOKEN_ID_HASH
  echo "$hash" | grep -Eq '^hmac-sha256:[0-9a-f]{64}$' || die "TOKEN_ID_HASH must be hmac-sha256: and 64 hex digits."
elif [ -z "${AUDIT_DEVICE:-}" ]; then
  hash=$id
  echo "AUDIT_DEVICE is not set, so entries with a hashed token_id are left out." >&2
elif ! hash=$(ask_for_hash "$id") || ! salt=$(ask_for_hash Bearer); then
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
    425a68*) bzip2 -dcf ;; # Without -f it would drop what follows the compressed part, and succeed.
    fd377a58) xz -dc ;;
    28b52ffd) zstd -dc ;;
    fffe* | feff*) iconv -f UTF-16 -t UTF-8 ;;
    *) cat ;;
  esac <"$1"
}

# mark_binary turns a NUL into \003, and each other byte that no text has into \002.
mark_binary() { LC_ALL=C tr '\000-\006\020-\031\034\035\037' '\003\002'; }

# read_entries prints, as JSON, a summary of each entry that find_holders may need, and
# the kind of log that it has read. What it cannot read becomes a "problem".
#
# A line can start with the device's prefix. A device that writes to standard output
# shares it with the server's own log, as text or as JSON. The input ends in $end_mark,
# so a line that has the mark is still being written.
read_entries() {
  jq -nRc --arg id "$id" --arg hash "$hash" --arg salt "$salt" --arg log "$1" --arg end_mark "$end_mark" '
    def prefix: if startswith("{") then "" else split("{")[0] // "" end;
    def is_entry: .type == "request" or .type == "response";
    # parse gives the object that a line ends in, if any, and the part of the line that is no entry.
    def parse:
      rtrimstr($end_mark) as $text | ($text | prefix) as $prefix
      | [$text | ltrimstr($prefix) | fromjson? | objects][0] as $object
      | if $object | is_entry then {entry: $object, rest: $prefix} else {$object, rest: $text, is_last: ($text != .)} end;

    # journalctl gives some messages as bytes. Docker splits a line every 16 KiB, so join its parts.
    def logged: (.MESSAGE | (strings // (arrays | select(.[0] | numbers) | implode)) + "\n") // (.log | strings);
    def ends_a_line: endswith("\n") or utf8bytelength < 16384;
    def lines:
      foreach ((inputs | parse), null) as $line ({};
        ($line.object | logged // null) as $part | ($line.object.stream | tostring) as $stream
        | if $part == null then {parts, $line}
          elif $part | ends_a_line then {line: (.parts[$stream] + $part | rtrimstr("\n") | parse), parts: (.parts + {($stream): null})}
          else {parts} | .parts[$stream] += $part end;
        (.line | values), if $line == null then .parts[]? | values + $end_mark | parse else empty end);

    def role: .auth.metadata | .role_name // .role // .cert_name // .username;
    def has_token: .response.data | .access_token != null and (.token_id == $id or .token_id == $hash);
    # A log pipeline can mask access_token, so go by the hash of the ID where that fits.
    def salt_and_token: .response.data | "\(.token_type) \(if .token_id == $hash then $hash else .access_token end)";
    def unwraps: .request.path // "" | endswith("sys/wrapping/unwrap") or endswith("sys/wrapping/rewrap") or endswith("cubbyhole/response");
    def makes_batch_token: .response.auth.token_type == "batch";
    # A token that was created carries the entity of its creator.
    def is_from_login: .entity_id != null and (.display_name // "" | startswith("token") | not);
    def summary:
      select(.type == "response")
      | select(has_token or .response.wrap_info != null or unwraps or makes_batch_token)
      | {
        row: [.time, .auth.display_name, .auth.entity_id, .auth.accessor, .request.remote_address, .request.path, role] | map(. // "-"),
        time, path: .request.path, accessor: .auth.accessor,
        engine: .request.mount_type,
        is_plugin: .request.mount_is_external_plugin,
        token: (if has_token then salt_and_token else null end),
        is_unwrap: unwraps,
        is_opaque: (.response.data | .response != null or .http_raw_body != null),
        no_parent: (.request.data.no_parent // false),
        wrapped_with: .response.wrap_info.token,
        unwrapped_with: [select(unwraps) | .request.data.token, .auth.client_token | strings],
        made_token: .response.auth.client_token,
        batch_token: (.auth | if .token_type == "batch" and (is_from_login | not) then .client_token else null end),
        policies: ([.auth.policies] | flatten | join(", "))
      };

    # may_hide_token holds for one of our tokens whose ID may be hashed with another salt than $hash.
    def may_hide_token:
      .type == "response" and $hash != $id
      and (.response.data | .token_id and .token_type and .base_url and .token_type != $salt and .token_id != $hash and (.token_id | length != 16));
    # note_times keeps the earliest and latest time of such a token, and not each entry, to save memory.
    def note_times($token; $time): .[$token] = (.[$token] + [$time] | [min, max]);

    def from_server:
      .object["@level"] != null
      or (.rest | test("^[^{\"]*\\[(TRACE|DEBUG|INFO|WARN|ERROR)\\]") and (contains("\"token_id\":") | not));
    def names_the_token: (.rest | contains($id) or contains($hash)) and (from_server | not);
    # GNU tar writes large user and group IDs in binary, after the byte 0x80 and three NULs.
    def without_tar_owner: gsub("\ufffd\u0003{3}.{0,12}"; "");
    def has_binary_byte: contains("\u0002") and (without_tar_owner | contains("\u0002"));
    # Truncating or archiving a log pads it with NULs. But they end a line only in UTF-16, or where it was lost.
    def is_binary: (.rest | has_binary_byte) or (.entry == null and (.is_last | not) and (.rest | endswith("\u0003")));
    def starts_an_entry:
      .object == null and (.rest | contains("{") and test("\\{ *\"[^@]"))
      and ((.rest | test("\\{ *\"(auth|time|type)\":")) or (from_server | not));
    # What only an entry has, or JSON that began on another line.
    def continues_an_entry:
      .rest | contains("hmac-sha256:") or contains("\"type\":\"response\"")
      or (prefix | contains("\"")) and test("^[^{]*(\"[a-z_]+\":[\"{\\[0-9]|\"})");

    def legible: [match("\"(display_name|entity_id|path)\": *\"[^\"]*\""; "g").string] | unique | map(" " + .) | add;
    def problem(why): {problem: "Could not read \($log): \(why)."};
    def damage:
      if .rest == "" then empty
      elif is_binary then problem("part of it is not text, as when a compressed log is joined to another")
      elif .object // {} | has("MESSAGE") then problem("journalctl has left out a long message. Run it with --all")
      elif .entry == null and names_the_token then problem("a line that names the token is not a whole entry")
      elif (.is_last | not) and (starts_an_entry or continues_an_entry) then problem("an entry is cut short, or inside other text\(.rest | legible // "")")
      else empty end;

    foreach (lines, null) as $line ({kind: "empty"};
      if .kind == "audit" then .
      elif $line.entry != null then .kind = "audit"
      elif ($line.rest // "") == "" then .
      elif .kind == "server" or ($line | from_server) then .kind = "server"
      else .kind = "other" end
      | if $line.entry | may_hide_token then note_times($line.entry | salt_and_token; $line.entry.time) else . end;
      if $line == null then {kind, $log, unchecked: del(.kind)}, (select(.kind == "other") | problem("it is not a JSON audit log"))
      else ($line.entry | summary), ($line | damage) end)'
}

# find_holders joins the summaries of all logs, since a response can be unwrapped on
# another node. Each line that it prints starts with row, note or problem.
find_holders() {
  TZ=UTC jq -sr '
    # Callers choose their own role, so no control character but the tab of a row is printed.
    def printable: gsub("[\\x00-\\x08\\x0a-\\x1f\u007f-\u009f]"; "?");
    def seconds: try (select(endswith("Z")) | .[:19] + "Z" | fromdate) catch null;
    # A key that several entries share, as a masked one does, leads to none of them.
    def index_by(key):
      reduce (map(select(key != null)) | group_by(key)[]) as $group ({};
        .[$group[0] | key] = ($group | if map(.row) | min == max then .[0] else null end));

    [to_entries[] | .value + {position: .key}] as $all
    | ($all | index_by(.wrapped_with)) as $wrapped
    | ($all | index_by(.made_token)) as $made
    | ($wrapped | length + 1) as $longest
    # An entry, and those that wrapped its response, back to the request itself. A masked rewrap can lead to itself.
    | def trail: limit($longest; recurse(first($wrapped[.unwrapped_with[]] | values)));
    def origin: last(trail);
    def parent:
      ($made[.batch_token] | if . == null then {} else origin end)
      | if .path == null or .is_unwrap then "was made by an entry that is not in these logs"
        elif .no_parent == true or (.path | test("auth/token/create($|/)") | not) then "is an orphan, made through \(.path)"
        elif .no_parent == false and (.path | endswith("auth/token/create")) then "has a parent with the accessor \(.accessor)"
        # A token role, or a no_parent that the log has hashed, leaves it open.
        else "was made through \(.path), so it may be an orphan. If not, it has a parent with the accessor \(.accessor)" end;

    ([$all[] | select(.token) | trail] | unique_by(.position)) as $holders
    | [$all[].kind] as $kinds
    # The plugin can have any name in the catalog, and only a holder shows which.
    | ($holders | map(.engine) | unique) as $engines
    # A holder also shows what the token hashes to with its salt, if token_type is hashed.
    | ($holders | map(.token | values) | unique | map(select(startswith("hmac-")) | split(" "))) as $known
    # A token lives two hours at most, so only an entry that near a holder can be of it.
    | ($holders | map(.time | seconds // null) | if min == null then [-infinite, infinite] else [min - 7260, max + 7260] end) as [$from, $to]
    | def is_too_early: (seconds // $from) < $from;
    def is_too_late: (seconds // $to) > $to;
    def is_near: .time | (is_too_early or is_too_late) | not;
    def is_another_token: split(" ") as $token | any($known[]; .[0] == $token[0] and . != $token);
    def may_be_ours: (.path | test("/(creds|refresh)/")) and if $engines == [] then .is_plugin else .engine | IN($engines[]) end;
    # But a response that was wrapped in that time can be unwrapped much later.
    def wrapped_in_time: map(select(.wrapped_with and is_near and may_be_ours)) | length;
    (($all | wrapped_in_time) > ($holders | wrapped_in_time)) as $may_come_late
    | def is_far: (max | is_too_early) or (min | is_too_late) and ($may_come_late | not);
      ($holders[] | "row \(.row | @tsv)"),
      ($holders | unique_by(.batch_token)[] | select(.batch_token != null) | "note The batch token in the row of \(.time) \(parent). Its policies: \(.policies)"),
      ([$all[].problem | values] | unique[] | "problem \(.)"),
      ($all[] | [.unchecked // {} | to_entries[] | select((.key | is_another_token) or (.value | is_far) | not).value[]] as $times | select($times != [])
        | "problem The hash may not fit \(.log) from \($times | min) to \($times | max): each audit device has its own salt, and a new one if it is enabled again."),
      ($holders[] | select(.token and origin.is_unwrap)
        | "problem The token was unwrapped at \(.time), but no entry shows who asked for it."),
      ($all[] | select(.is_opaque) | origin | select(may_be_ours and is_near or any(.unwrapped_with[]; in($wrapped)))
        | "problem This wrapped response was read through cubbyhole/response, or was wrapped twice, so the log does not show its token: \(.row | join(" "))"),
      (select(any($kinds[]; . == "server") and all($kinds[]; . != "audit"))
        | "problem This is the server\u0027s own log, with no audit entry in it.")
      | printable'
}

found() { sed -n "s/^$1 //p" "$work/found"; }

end_mark=$(printf '\001')
[ $# -gt 0 ] || set -- -
for log; do
  {
    { text "$log" || unread "Could not read all of $log."; } | mark_binary
    echo "$end_mark"
  } | read_entries "$log" || unread "Could not search $log."
done >"$work/entries"
find_holders <"$work/entries" >"$work/found" || unread "Could not join the entries."

rows=$(found row)
[ -z "$rows" ] || printf 'TIME\tNAME\tENTITY\tACCESSOR\tADDRESS\tPATH\tROLE\n%s\n' "$rows"
found note >&2
found problem | while read -r problem; do unread "$problem"; done
if [ -e "$work/unread" ]; then
  echo "The list may be incomplete, so this does not show everyone who may have had token $id." >&2
  exit 2
fi
[ -n "$rows" ] || die "No entry shows token $id being handed out. Check that the token was copied whole, and that the logs cover its lifetime and every node."
