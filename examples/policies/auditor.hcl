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

# For scripts/who-had-token.sh, with an audit device named file.
path "sys/audit-hash/file" {
  capabilities = ["update"]
}
