# Beside responder, for a token that disabling an entity does not cut off. It can
# list and revoke every Vault token, so grant it only for that step.
path "auth/token/accessors/*" {
  capabilities = ["list", "sudo"]
}

path "auth/token/revoke-accessor" {
  capabilities = ["update"]
}
