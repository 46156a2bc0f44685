# For each OpenBao server's configuration, beside plugin_directory.
plugin_auto_download = true
plugin_auto_register = true

plugin "secret" "avinode" {
  image       = "REGISTRY/vault-plugin-secrets-avinode"
  version     = "v1.0.0"
  binary_name = "vault-plugin-secrets-avinode"
  sha256sum   = "SHA256" # from the release's .sha256 file for this server's platform
}
