# Sets connections and webhooks up, diagnoses them and rotates their secrets.
# Gets no token.
path "avinode/config/*" {
  capabilities = ["create", "read", "update", "patch", "delete", "list"]
}

path "avinode/webhooks/*" {
  capabilities = ["create", "read", "update", "patch", "delete", "list"]
}

path "avinode/rotate/*" {
  capabilities = ["update"]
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
