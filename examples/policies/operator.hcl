# Sets connections and webhooks up, and diagnoses them. Gets no token.
path "avinode/config/*" {
  capabilities = ["create", "read", "update", "patch", "delete", "list"]
}

path "avinode/webhooks/*" {
  capabilities = ["create", "read", "update", "patch", "delete", "list"]
}

path "avinode/check/*" {
  capabilities = ["update"]
}

path "avinode/status" {
  capabilities = ["read", "list"]
}

path "avinode/status/*" {
  capabilities = ["read", "list"]
}
