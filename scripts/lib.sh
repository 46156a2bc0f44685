# shellcheck shell=sh
# What the scripts beside this file share.

die() {
  echo "$*" >&2
  exit 1
}

sha256() {
  if command -v sha256sum >/dev/null; then sha256sum "$@"; else shasum -a 256 "$@"; fi
}

# cli runs VAULT_BIN, or else vault, or else bao.
cli() {
  program=${VAULT_BIN:-$(command -v vault || command -v bao)} || die "Found neither vault nor bao; set VAULT_BIN."
  VAULT_FORMAT=table BAO_FORMAT=table "$program" "$@"
}

# root is cli in the root namespace.
root() (
  unset VAULT_NAMESPACE BAO_NAMESPACE
  cli "$@"
)
