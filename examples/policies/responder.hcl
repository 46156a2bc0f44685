# Follows the leak runbooks. It is shown no Avinode token, but it can replace
# secrets and disable any entity, so grant it only for an incident.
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

# To find a Vault token, or an access token, by its hash in the log of an audit
# device named file. This path exists only in the root namespace.
path "sys/audit-hash/file" {
  capabilities = ["update"]
}

# To cut off a leaker that logged in. This cannot enable one again.
path "identity/entity/id/*" {
  capabilities       = ["update"]
  allowed_parameters = { disabled = [true, "true"] }
}
