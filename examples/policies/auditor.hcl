# Sees settings and state. Changes nothing, and gets no token.
path "avinode/config/*" {
  capabilities = ["read", "list"]
}

path "avinode/webhooks/*" {
  capabilities = ["read", "list"]
}

path "avinode/status" {
  capabilities = ["read", "list"]
}

path "avinode/status/*" {
  capabilities = ["read", "list"]
}

# For the -token-hash of avinode-audit, with an audit device named file.
path "sys/audit-hash/file" {
  capabilities = ["update"]
}
