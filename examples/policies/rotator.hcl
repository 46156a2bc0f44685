# Puts new secrets in. Cannot change where they are sent, and gets no token.
path "avinode/rotate/*" {
  capabilities = ["update"]
}

path "avinode/status" {
  capabilities = ["read", "list"]
}

path "avinode/status/*" {
  capabilities = ["read", "list"]
}
