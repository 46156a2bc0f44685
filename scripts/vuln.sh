#!/bin/sh
# Usage: vuln.sh DATABASE_URL
#
# Lists the advisories against code that the plugin calls. Fails on one in a
# module unless .ci/advisories.txt gives a reason, and only reports those of the
# Go toolchain. With RELEASE=true it also fails on any that has a fix. make vuln
# puts govulncheck on PATH.
set -eu
cd "$(dirname "$0")/.."
report=$(CGO_ENABLED=0 govulncheck -db "$1" -format json ./cmd/...)
printf %s "$report" | jq -rs --rawfile listed .ci/advisories.txt --arg release "${RELEASE:-}" '
  if any(.osv) then . else error("the database holds no advisory") end
  | [.[].finding | select(.trace[0].function) | {id: .osv, fix: .fixed_version, module: .trace[0].module}] | unique
  | map(.id as $id | .verdict =
      if $release == "true" and .fix then "FAIL, has a fix"
      elif .module == "stdlib" or .module == "toolchain" then "in this Go release"
      elif $listed | test("(^|\n)\($id) +\\S") then "listed"
      else "FAIL, not listed" end)
  | (.[] | "\(.id)  \(.module)  fixed in \(.fix // "no version")  \(.verdict)"),
    if any(.verdict | startswith("FAIL")) then "Upgrade, or give a reason in .ci/advisories.txt.\n" | halt_error(1) else empty end'
