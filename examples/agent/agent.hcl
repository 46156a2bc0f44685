# Run in this directory, with the AppRole's IDs in role-id and secret-id:
#   vault agent -config=agent.hcl

vault {
  address = "https://127.0.0.1:8200" # VAULT_ADDR overrides this.
}

auto_auth {
  method "approle" {
    config = {
      role_id_file_path                   = "role-id"
      secret_id_file_path                 = "secret-id"
      remove_secret_id_file_after_reading = false
    }
  }
}

template {
  source               = "token.ctmpl"
  destination          = "out/token"
  perms                = "0600"
  error_on_missing_key = true
}

# For a shell: . out/avinode.env
template {
  source               = "env.ctmpl"
  destination          = "out/avinode.env"
  perms                = "0600"
  error_on_missing_key = true
}

# For curl -H @out/headers
template {
  source               = "headers.ctmpl"
  destination          = "out/headers"
  perms                = "0600"
  error_on_missing_key = true
}
