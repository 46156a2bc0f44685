# Follows the leak runbooks. refresh/ returns tokens, so grant this only for an incident.
path "avinode/refresh/*" {
  capabilities = ["update"]
}

path "avinode/check/*" {
  capabilities = ["update"]
}

path "avinode/rotate/*" {
  capabilities = ["update"]
}

path "avinode/config/*" {
  capabilities       = ["update"]
  allowed_parameters = { api_token = [] }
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

path "auth/token/revoke-accessor" {
  capabilities = ["update"]
}
