# Beside responder, for a leaker that did not log in. It can list and revoke every
# Vault token, so grant it only for that step.
path "auth/token/accessors/*" {
  capabilities = ["list", "sudo"]
}

path "auth/token/revoke-accessor" {
  capabilities = ["update"]
}
