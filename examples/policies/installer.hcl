# Runs scripts/register.sh for the plugin and the mount named avinode. Whoever
# may write a catalog entry can have Vault run any file in its plugin directory.
path "sys/plugins/catalog/secret/avinode" {
  capabilities = ["read", "update", "sudo"]
}

# To see whether OpenBao's configuration declares another version.
path "sys/plugins/catalog" {
  capabilities = ["read"]
}

path "sys/mounts/avinode" {
  capabilities = ["read", "update"]
}

path "sys/mounts/avinode/tune" {
  capabilities = ["update"]
}

path "sys/plugins/reload/backend" {
  capabilities = ["update"]
}

# To find the standbys.
path "sys/ha-status" {
  capabilities = ["read"]
}
