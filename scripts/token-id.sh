#!/bin/sh
# Usage: token-id.sh [--exact] <FILE
#
# Prints the token_id of the access token on standard input. The token can stand
# alone, in quotes, in an Authorization header, or in an access_token field of
# JSON, YAML, an environment file or the CLI's table.
#
# A wrong ID would make an audit search say that nobody had the token. So if the
# token cannot be told from the text around it, or looks encoded or cut short,
# the script prints no ID and says why. With --exact, the input is the token
# itself, whatever it looks like.
#
# It can still cut the token wrongly. So it says on standard error how long the
# text that it hashed is, and how that starts and ends.
set -eu
export LC_ALL=C
# shellcheck source=scripts/lib.sh
. "$(dirname "$0")/lib.sh"

# print_id shows up to 4 characters of each end, and never over a third of the token.
print_id() {
  printf '%s\n' "$1" | awk '{
    shown = int(length($0) / 6)
    if (shown > 4) shown = 4
    printf "Hashed %d characters: %s...%s\n", length($0), substr($0, 1, shown), substr($0, length($0) - shown + 1)
  }' >&2
  printf %s "$1" | sha256 - | cut -c1-16
}

refuse() { die "No ID: $1. Put the token alone in a file, and run this again with --exact."; }

# read_text prints the input as ASCII. In UTF-16 every other byte is a NUL; in
# other input, such as a process's environment, a NUL ends a line.
read_text() {
  input=$(tr '\000' '\001')
  nuls=$(printf %s "$input" | tr -cd '\001' | wc -c)
  if [ "$nuls" -gt 1 ] && [ $((nuls * 3)) -gt ${#input} ]; then
    input=$(printf %s "$input" | tr -d '\001')
  fi
  printf '%s\n' "$input" | tr '\001' '\n' | tr -c '!-~\n' ' '
}

# values_after PATTERN prints each value that follows a name, without its quotes.
# A short value counts only at the very end: elsewhere it is a word of a sentence.
values_after() {
  awk -v name="$1" -v quotes="\"'\`" '
    function last_quote(text) {
      gsub("[^" quotes "]", "", text)
      return substr(text, length(text))
    }
    NF > 0 {
      short = ""
      if (at_line_end && NF == 1 && $1 !~ /[:=]./ && length($1) >= 8) print $1 # The value may go on here.
      at_line_end = 0
      for (line = $0; match(tolower(line), name "[" quotes "]?"); line = substr(line, length(before) + 1)) {
        before = substr(line, 1, RSTART + RLENGTH - 1)
        if (split(substr(line, length(before) + 1), words, " ") == 0) break
        value = words[1]
        quote = last_quote(before)
        end = quote == "" ? 0 : index(value, quote)
        if (end > 0 && substr(value, end + 1, 1) != "\\") value = substr(value, 1, end - 1)
        if (length(value) >= 8) print value
        else if (words[1] == $NF) short = value
        at_line_end = value == $NF
      }
    }
    END { if (short != "") print short }' | sort -u
}

# unnamed_words prints the words that could be a token. If the last word is the
# longest of them, it prints only that.
unnamed_words() {
  awk '
    { for (i = 1; i <= NF; i++) words[++count] = $i }
    END {
      for (i = 1; i < count; i++) if (could_be_token(words[i]) && words[i] != words[count]) {
        others[words[i]]
        if (length(words[i]) >= length(words[count])) rival = 1
      }
      if (count == 1 || could_be_token(words[count])) {
        print words[count]
        if (!rival) exit
      }
      for (word in others) print word
    }
    function could_be_token(word) { return length(word) >= 16 && word !~ /:\/\/|:$|[0-9][0-9]:[0-9][0-9]:[0-9][0-9]/ }'
}

matches() { printf '%s\n' "$1" | grep -Eq -- "$2"; }

# decodes_to_token is true of base64 for text with a character that Avinode's
# tokens have and base64 does not.
decodes_to_token() {
  matches "$1" '^[A-Za-z0-9+/]{16,}=*$' || return 1
  decoded=$(printf %s "$1" | base64 -d 2>/dev/null | tr -c '!-~' ' ')
  matches "$decoded" '^[!-~]*[$@][!-~]* ?$'
}

text=$(read_text)
matches "$text" '[!-~]' || die "No token on standard input."

if [ "${1:-}" = --exact ]; then
  [ "$(printf '%s\n' "$text" | wc -w)" -eq 1 ] || die "With --exact, give the token and nothing else."
  print_id "$(printf %s "$text" | tr -d ' \n')"
  exit
fi

# Leave out the API token and Vault's own token, which often stand beside ours.
separator='(\\\\?["'\'']? *[:=] *\\\\?| +)'
other_token='([Aa][Pp][Ii]|[Vv][Aa][Uu][Ll][Tt]|client)[_-]?[Tt][Oo][Kk][Ee][Nn]["'\'']?( *[:=] *| +)[^ ,]+'
text=$(printf '%s\n' "$text" | sed -E -e "s/[A-Za-z_-]*$other_token//g" -e 's/token_type[": =]*Bearer//g')
matches "$text" '[!-~]' || die "No ID: this is an API token or a Vault token, and only an access token has a token_id."

token=$(printf '%s\n' "$text" | values_after "(access[_-]?token$separator(bearer +)?|bearer +)")
[ -n "$token" ] || token=$(printf '%s\n' "$text" | values_after 'token["'\'']? *[:=] *')
[ -n "$token" ] || token=$(printf '%s\n' "$text" | unnamed_words | sed -E 's/^(["'\''`])(.*)["'\''`][,;.]?$/\2/')

[ -n "$token" ] || refuse "nothing in the input looks like an access token"
[ "$(printf '%s\n' "$token" | wc -l)" -eq 1 ] || refuse "the input has several possible tokens, or one that is split across lines"
! matches "$token" '^(hv[sbr]|[sb])\.[A-Za-z0-9_-]{24}' || refuse "this is a Vault token, not an access token"
! matches "$token" '^hmac-sha256:' || refuse "this is a hash from Vault's audit log, not the token"
! matches "$token" '^[0-9a-f]{16}$' || refuse "this looks like a token_id already"
! matches "$token" '\.\.\.$|\*\*\*|^\$[A-Z_]*TOKEN$' || refuse "the token looks masked or cut short"
! matches "$token" '%(24|40|2[BbFf]|3[Dd])' || refuse "the token looks percent-encoded, so decode it first"
! matches "$token" '\\(u00|[$/"'\''n])|\\$|&(amp|#[0-9x]+);' || refuse "the token has JSON, shell or HTML escapes, so undo them first"
if matches "$text" 'kind"?: *"?Secret' || decodes_to_token "$token"; then
  refuse "the token is in base64, as in a Kubernetes Secret, so decode it first"
fi
[ "$token" = "$text" ] || ! matches "$token" '\.$' || refuse "it is not clear whether the full stop is part of the token"
! matches "$token" '^[[{(<"'\''`]|[]})>"'\''`,;]$|":|://|(^|&)[A-Za-z_]{3,}=[^=]' || refuse "it is not clear where the token starts or ends"
print_id "$token"
